import { call } from "../lib/api.js";
import { Rates } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { ask, button, field, input, search } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { debounce, live } from "../lib/live.js";
import { go, link } from "../lib/route.js";
import { chips, empty, heading, panel, table } from "../lib/widgets.js";
import { locationPage } from "./location.js";

// Describing a location wakes it, so a list shows few, and a search finds the rest.
const MOST = 25;

export function locationsPage(signal, name, ...rest) {
  if (name) return locationPage(signal, name, ...rest);
  const rates = new Rates();
  const filter = search("Find a location", debounce(() => list.refresh()));
  async function load() {
    const { locations } = await call("service/locations", "list");
    const found = locations.filter((name) => name.includes(filter.value));
    const rows = await Promise.all(found.slice(0, MOST).map(async (name) => {
      const about = await call(`location/${name}`, "describe").catch(() => ({}));
      if (about.stats) rates.note(name, about.stats.events);
      return { name, ...about };
    }));
    return { rows, found: found.length, all: locations.length };
  }
  const list = live(signal, load, (data) => panel(null, showList(data, rates)), 3000);
  return [heading("Locations", { about: "Each holds rules and facts, and runs its rules on the events that reach it.", actions: [filter, newButton()] }), list];
}

function showList({ rows, found, all }, rates) {
  if (!all) return empty("locations", "No locations yet", "Name one and give it a rule, or apply a project folder.", { command: "troupe apply PROJECT_DIR", action: newButton() });
  if (!found) return empty("search", "No location has that in its name", "Shorten the search.");
  const stat = (name) => (row) => (row.stats ? number(row.stats[name]) : "?");
  return [
    table([
      ["Location", (row) => h("strong", link(row.name, "locations", row.name))],
      ["Topics", (row) => chips(row.topics ?? [])],
      ["Rules", stat("rules"), "number"],
      ["Facts", stat("facts"), "number"],
      ["Failures", stat("failures"), "number"],
      ["Events", (row) => rates.show(row.name), "number"],
      ["Node", (row) => row.node],
    ], rows, (row) => row.name),
    found > MOST && h("p.more", `The first ${MOST} of ${number(found)}. Search to find the others.`),
  ];
}

const newButton = () => button([icon("plus"), "New location"], () => {
  const name = input({ name: "location", required: true, placeholder: "home/kitchen" });
  return ask("New location", field("Name", name, "It may have slashes. It exists once it has a rule or a fact."), "Continue", async () => {
    await call(`location/${name.value.trim()}`, "rule_list"); // the node says what is wrong with a name
    go("locations", name.value.trim());
  });
}, "primary");
