// One location, with a tab for each side of it.
import { call } from "../lib/api.js";
import { h, put } from "../lib/dom.js";
import { button, confirm, field, form, submitButton, toast } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { go } from "../lib/route.js";
import { heading, linkButton, padded, panel, problem, tabs } from "../lib/widgets.js";
import { bench } from "./bench.js";
import { cardsPage } from "./cards.js";
import { factsTab } from "./facts.js";
import { rulePage } from "./rule.js";
import { rulesTab } from "./rules.js";

const TABS = [
  ["rules", "Rules", rulesTab],
  ["facts", "Facts", factsTab],
  ["try", "Try an event", (signal, name) => bench(signal, name).element],
  ["settings", "Settings", settingsTab],
];

export function locationPage(signal, name, tab, id) {
  if (tab === "rule") return rulePage(signal, name, id);
  if (tab === "cards") return cardsPage(signal, name, id);
  const [, title, content] = TABS.find(([path]) => path === tab) ?? TABS[0];
  return [
    heading(name, {
      crumbs: [["Locations", "locations"]],
      actions: [linkButton("New visual rule", ["locations", name, "cards"]), linkButton([icon("plus"), "New rule"], ["locations", name, "rule"], "primary")],
    }),
    tabs(TABS.map(([path, title]) => [title, "locations", name, path]), title),
    content(signal, name),
  ];
}

function settingsTab(_, name) {
  const address = `location/${name}`;
  const element = h(".stack");

  const listForm = (title, hint, operation, param, values) => {
    const lines = h("textarea", { name: param, rows: 4, spellcheck: "false" }, values.join("\n"));
    return panel(null, padded(form(async () => {
      await call(address, operation, { [param]: lines.value.split("\n").map((line) => line.trim()).filter(Boolean) });
      toast(`Saved the ${param}`);
    }, field(title, lines, hint), h(".actions", submitButton(`Save ${param}`)))));
  };
  const remove = () => confirm(`Delete ${name}?`, "Its rules, facts, topics and parents are removed for good.", "Delete", async () => {
    await call(address, "delete");
    go("locations");
  });

  call(address, "describe").then(({ topics, parents }) => put(element,
    h(".columns",
      listForm("Topics", "MQTT filters, one on a line. Each message on them becomes an event here.", "subscribe", "topics", topics),
      listForm("Parents", "Locations, one on a line, whose rules and facts hold here too.", "inherit", "parents", parents)),
    h(".actions", button("Delete this location", remove, "danger")),
  ), (error) => put(element, problem(error)));
  return element;
}
