// What users press and type into.
import { h, put } from "./dom.js";
import { sentence } from "./format.js";
import { highlight } from "./json.js";
import { problem } from "./widgets.js";

export function toast(text, tone = "good") {
  const note = h(".toast", { class: tone }, text);
  document.getElementById("toasts").append(note);
  setTimeout(() => note.remove(), tone === "bad" ? 10_000 : 4000);
}

const pressed = new WeakSet();

/** A button that runs once at a time, and tells of a failure. It is not disabled meanwhile, which would cost it the focus. */
export function button(content, run, kind, label) {
  return h("button", {
    type: "button", class: kind, "aria-label": label, title: label,
    async onclick({ currentTarget }) {
      if (pressed.has(currentTarget)) return;
      pressed.add(currentTarget);
      try {
        await run();
      } catch (error) {
        toast(sentence(error.message), "bad");
      }
      pressed.delete(currentTarget);
    },
  }, content);
}

export function input(attributes = {}) {
  return h("input", { type: "text", autocomplete: "off", spellcheck: "false", autocapitalize: "off", ...attributes });
}

export const search = (label, oninput) => input({ type: "search", placeholder: label, "aria-label": label, oninput });

/** Each of `options` is a value and its text. */
export const select = (options, chosen, attributes = {}) =>
  h("select", attributes, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));

export const field = (label, control, hint) => h("label.field", h("span", label), control, hint && h("small", hint));

/** A textarea for JSON, over a coloured copy of its text. Tab leaves it, as it leaves any field. */
export function jsonEditor(name, text, { rows = 4, oninput } = {}) {
  const shadow = h("pre", { "aria-hidden": "true" });
  const paint = () => put(shadow, highlight(area.value), "\n");
  const area = h("textarea", {
    name, rows, spellcheck: "false", autocapitalize: "off",
    oninput() {
      paint();
      oninput?.();
    },
    onkeydown(event) {
      if (event.key !== "Enter" || event.ctrlKey || event.metaKey || event.isComposing) return;
      const line = area.value.slice(0, area.selectionStart).split("\n").at(-1);
      // Unlike setting the value, this can be undone.
      if (document.execCommand("insertText", false, "\n" + line.match(/^ */)[0] + (/[[{]$/.test(line) ? "  " : ""))) event.preventDefault();
    },
  });
  const editor = Object.defineProperty(h(".editor.json", shadow, area), "value", {
    get: () => area.value,
    set(value) {
      area.value = value;
      paint();
    },
  });
  editor.value = text;
  return editor;
}

/** A form that shows why `submit` failed, above its last child. Ctrl+Enter submits it from any field. */
export function form(submit, ...children) {
  const trouble = h(".trouble");
  const element = h("form.stack", {
    async onsubmit(event) {
      event.preventDefault();
      if (pressed.has(element)) return;
      pressed.add(element);
      try {
        await submit();
        put(trouble);
      } catch (error) {
        put(trouble, problem(error));
      }
      pressed.delete(element);
    },
    onkeydown(event) {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) element.requestSubmit();
    },
  }, children.slice(0, -1), trouble, children.at(-1));
  return element;
}

export const submitButton = (text, kind = "primary") => h("button", { type: "submit", class: kind }, text);

/** Asks in a dialog, which stays open until `submit` succeeds or the user gives up. Resolves when it closes. */
export function ask(title, body, verb, submit, kind) {
  const dialog = h("dialog", { "aria-label": title }, form(async () => {
    await submit();
    dialog.close();
  }, h("h2", title), body, h(".actions.end", button("Cancel", () => dialog.close()), submitButton(verb, kind))));
  document.getElementById("app").append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.remove())));
}

export const confirm = (title, consequence, verb, run) => ask(title, h("p.muted", consequence), verb, run, "danger solid");
