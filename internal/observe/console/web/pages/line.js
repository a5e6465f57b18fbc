// The assembly line, and the items on it: all of them, or those at one robot.
import { call, isMissing } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { ago } from "../lib/format.js";
import { button, search, select, submitButton } from "../lib/forms.js";
import { jsonLine } from "../lib/json.js";
import { live } from "../lib/live.js";
import { go, link } from "../lib/route.js";
import { chips, empty, heading, muted, padded, panel, properties, table } from "../lib/widgets.js";
import { diagram } from "./diagram.js";
import { ITEMS, steps } from "./item.js";

const PAGE = 20;

export function linePage(signal, chosen) {
  const line = live(signal, () => call(ITEMS, "line"), ({ robots }) => (robots.length === 0
    ? panel(null, empty("line", "No robots yet", "A robot works on each item that its trigger selects. Declare some in a project folder, and they are drawn here as a line.", { command: "troupe apply PROJECT_DIR" }))
    : panel("Robots", diagram(robots, chosen), [h("span.legend.success", "after a success"), h("span.legend.failure", "after a failure")])));
  const id = search("Id of an item");
  const onsubmit = (event) => {
    event.preventDefault();
    if (id.value) go("items", id.value);
  };
  return [
    heading("Assembly line", { about: "Choose a robot to see its items, or to pause it.", actions: h("form.actions", { onsubmit }, id, submitButton("Open", null)) }),
    line,
    chosen && robotPanel(signal, chosen, line),
    itemsPanel(signal, chosen),
  ];
}

function robotPanel(signal, name, line) {
  const address = `robot/${name}`;
  const controls = h(".actions");
  const view = live(signal, () => call(address, "describe"), ({ robot, paused, node }) => {
    patch(controls, button(paused ? "Resume" : "Pause", async () => {
      await call(address, paused ? "resume" : "pause");
      await Promise.all([view.refresh(), line.refresh()]);
    }));
    return padded(properties([["Trigger", jsonLine(robot.trigger)], ["Work", jsonLine(robot.work, 600)], ["At once", robot.concurrency ?? 1], ["Node", node]]));
  });
  return panel(address, view, controls);
}

function itemsPanel(signal, chosen) {
  let cursors = [""];
  const turn = (to) => {
    cursors = to;
    return view.refresh();
  };
  const which = chosen && select([["ready", "Waiting or in work"], ["success", "Done"], ["failure", "Failed"]], "ready", { "aria-label": "Which items", onchange: () => turn([""]) });

  async function trigger() {
    if (!chosen) return {};
    const { robot } = await call(`robot/${chosen}`, "describe");
    return which.value === "ready" ? robot.trigger : { types: robot.trigger.types, [which.value]: [robot.event] };
  }
  async function load() {
    const { ids, next } = await call(ITEMS, "item_query", { trigger: await trigger(), limit: PAGE, after: cursors.at(-1) });
    const rows = await Promise.all(ids.map((id) => call(ITEMS, "item_get", { id }).catch((error) => (isMissing(error) ? [] : Promise.reject(error)))));
    return { rows: rows.flat(), next };
  }
  const view = live(signal, load, ({ rows, next }) => [
    rows.length > 0 ? itemTable(rows) : chosen ? empty("search", "No such items at this robot", "Choose those that are done or have failed, above.")
      : empty("line", "No items yet", "Put one, or have a rule do it with the action item.", { command: `troupe request ${ITEMS} item_put '{"id": "b17", "types": ["scan"]}'` }),
    (next || cursors.length > 1) && h(".more.actions.end",
      cursors.length > 1 && button("Previous", () => turn(cursors.slice(0, -1))), next && button("Next", () => turn([...cursors, next]))),
  ], 4000);
  return panel(chosen ? `Items at ${chosen}` : "Items", view, which);
}

const itemTable = (rows) => table([
  ["Item", ({ item }) => h("strong", link(item.id, "items", item.id))],
  ["Types", ({ item }) => chips(item.types)],
  ["Steps", (row) => steps(row.steps)],
  ["Last event", ({ item: { events } }) => events.length > 0 && [events.at(-1).event, " ", muted(ago(events.at(-1).time))]],
], rows, ({ item }) => item.id);
