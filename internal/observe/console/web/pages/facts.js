import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ask, button, confirm, field, input, jsonEditor, search } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { jsonLine, parseObject, pretty } from "../lib/json.js";
import { debounce, live } from "../lib/live.js";
import { empty, panel, table } from "../lib/widgets.js";

// A search gives all that it finds, so a large location is not searched unasked.
const MOST_UNASKED = 2000;

export function factsTab(signal, name) {
  const address = `location/${name}`;
  const filter = search('Pattern, such as {"room": "?r"}', debounce(() => list.refresh(), 300));
  filter.classList.add("long");

  async function load() {
    const text = filter.value.trim();
    if (!text && (await call(address, "describe")).stats.facts > MOST_UNASKED) return { advice: "There are too many to list them all." };
    let pattern;
    try {
      pattern = parseObject(text || "{}", "The pattern");
    } catch (error) {
      return { advice: `${error.message}.` };
    }
    return { narrowed: Boolean(text), ...await call(address, "fact_search", { pattern }) };
  }
  function edit({ id, fact } = { fact: { room: "attic", limit: 30 } }) {
    const idInput = input({ name: "id", value: id, readonly: Boolean(id), placeholder: "made up if left empty" });
    const editor = jsonEditor("fact", pretty(fact), { rows: 8 });
    return ask(id ? "Edit the fact" : "New fact", [field("Id", idInput), field("Fact", editor)], "Save", async () => {
      await call(address, "fact_add", { id: idInput.value, fact: parseObject(editor.value, "The fact") });
      list.refresh();
    });
  }
  const remove = ({ id }) => confirm(`Remove ${id}?`, "So is whatever was to be deleted with it.", "Remove", async () => {
    await call(address, "fact_remove", { id });
    list.refresh();
  });
  const add = () => button([icon("plus"), "New fact"], () => edit());

  const list = live(signal, load, ({ found, narrowed, advice }) => {
    if (advice) return empty("search", "Search with a pattern", advice);
    if (found.length === 0 && narrowed) return empty("search", "No fact matches", 'Put a variable such as "?x" in place of a value to match any.');
    if (found.length === 0) return empty("locations", "No facts here yet", "Facts are what rules know, such as each room's limit. Conditions look them up.", { action: add() });
    return table([
      ["Id", (row) => h("strong", row.id)],
      ["Fact", (row) => jsonLine(row.fact), "widest"],
      ["", (row) => [button("Edit", () => edit(row)), button("Remove", () => remove(row), "danger")], "buttons"],
    ], found.sort((a, b) => a.id.localeCompare(b.id)), (row) => row.id);
  }, 4000);
  return panel("Facts", list, [filter, add()]);
}
