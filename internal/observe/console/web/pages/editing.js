// What the two rule editors share: loading, saving, removing, and the bench beside them.
import { call } from "../lib/api.js";
import { h, put } from "../lib/dom.js";
import { button, confirm, field, form, input, submitButton, toast } from "../lib/forms.js";
import { go, href } from "../lib/route.js";
import { heading, linkButton, muted, padded, panel, problem } from "../lib/widgets.js";
import { bench } from "./bench.js";

/**
 * `open(saved, changed)` is given the saved rule, if there is one, and returns an editor: its `element`, and
 * `rule(id)`, which gives or promises the draft, or throws why there is none. `view` is the editor's level of the path.
 */
export function editingPage(signal, name, id, { view, newTitle, open }) {
  const address = `location/${name}`;
  const page = h(".stack");
  const head = (...actions) => heading(id ?? newTitle, {
    crumbs: [["Locations", "locations"], [name, "locations", name]],
    actions: id && [actions, linkButton("Traces", ["traces", "", address, id]), button("Remove", remove, "danger")],
  });
  const remove = () => confirm(`Remove ${id}?`, "The rule stops at once, and cannot be brought back.", "Remove", async () => {
    await call(address, "rule_remove", { id });
    go("locations", name);
  });

  function show(saved) {
    const idInput = input({ name: "id", value: id, readonly: Boolean(id), required: true, placeholder: "too-hot", oninput: changed });
    const unsaved = muted();
    const editor = open(saved, changed);
    const draft = async (named = id ?? idInput.value.trim()) => ({ id: named, rule: await editor.rule(named) });
    const trial = bench(signal, name, draft);
    const other = saved?.VR && (view === "cards" ? ["As JSON", "rule"] : ["As cards", "cards"]);
    const otherView = other && linkButton(other[0], ["locations", name, other[1], id]);

    function changed() {
      put(unsaved, "Not saved yet");
      trial.changed();
    }
    async function save() {
      ({ id } = await call(address, "rule_add", { ...await draft(), if: id ? "present" : "absent" }));
      if (signal.aborted) return;
      history.replaceState(null, "", href("locations", name, view, id));
      page.firstChild.replaceWith(head(otherView));
      idInput.readOnly = true;
      put(unsaved);
      toast(`Saved ${id}`);
    }
    guard(signal, () => unsaved.textContent !== "");
    put(page, head(otherView), h(".columns.editing",
      panel(null, padded(form(save, field("Id", idInput), editor.element, h(".actions", submitButton("Save rule"), unsaved)))),
      trial.element));
  }

  Promise.resolve(id && call(address, "rule_get", { id }))
    .then((found) => signal.aborted || show(found?.rule))
    .catch((error) => put(page, head(), problem(error)));
  return page;
}

/** Asks before a link or a reload loses an edit. */
function guard(signal, isUnsaved) {
  addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault(), { signal });
  addEventListener("click", (event) => {
    const target = event.target.closest("a")?.hash;
    if (!target || !isUnsaved() || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    confirm("Leave without saving?", "Your changes to this rule are lost.", "Leave", () => { location.hash = target; });
  }, { signal });
}
