// The editor for a rule as JSON.
import { h } from "../lib/dom.js";
import { button, field, jsonEditor } from "../lib/forms.js";
import { parseObject, pretty } from "../lib/json.js";
import { muted, notice } from "../lib/widgets.js";
import { editingPage } from "./editing.js";

const publish = (topic, json) => ({ type: "publish", parameters: { topic, json } });

// One for each kind of trigger.
const STARTERS = {
  "Pattern": {
    when: { pattern: { id: "?id", temperature: "?t" } },
    condition: { code: "t > 30" },
    action: publish("alerts/${id}", { temperature: "${t}" }),
  },
  "Schedule": { schedule: "30 6 * * MON-FRI", action: publish("home/wake", { on: true }) },
  "Stream": {
    text: "select id, avg(cast(temperature?, double)) as mean from iotEvent#time(5 min) group by id",
    action: publish("means/${id}", { mean: "${mean}" }),
  },
  "No signal": {
    nosignal: { attribute: "temperature", checkInterval: 1, reportInterval: 300 },
    action: publish("alerts/${id}", { silent: true }),
  },
};

export const rulePage = (signal, name, id) => editingPage(signal, name, id, { view: "rule", newTitle: "New rule", open });

/** The node keeps keys in the order of the alphabet. A rule reads better in the order in which it runs. */
function inOrder(rule) {
  const first = ["name", "when", "schedule", "timezone", "text", "nosignal", "condition", "action", "actions"].filter((key) => key in rule);
  return { ...Object.fromEntries(first.map((key) => [key, null])), ...rule };
}

function open(saved, changed) {
  const editor = jsonEditor("rule", pretty(inOrder(saved ?? STARTERS.Pattern)), { rows: 16, oninput: changed });
  const starters = Object.entries(STARTERS).map(([title, rule]) => button(title, () => {
    editor.value = pretty(rule);
    changed();
  }, "small"));
  return {
    element: [
      saved?.VR && notice("warn", "This rule was made from cards. What you change here is lost when its cards are next saved."),
      !saved && h(".actions", muted("Start from"), starters),
      field("Rule", editor, "A trigger, an optional condition, and actions. Ctrl+Enter saves."),
    ],
    rule: () => parseObject(editor.value, "The rule"),
  };
}
