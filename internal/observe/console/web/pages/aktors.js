import { call, may } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, number } from "../lib/format.js";
import { ask, button, field, input, jsonEditor, search } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { parseObject } from "../lib/json.js";
import { live } from "../lib/live.js";
import { go, link } from "../lib/route.js";
import { empty, errorText, heading, panel, state, table } from "../lib/widgets.js";
import { aktorPage, ENVIRON, startOrStop } from "./aktor.js";

export function aktorsPage(signal, id) {
  if (id) return aktorPage(signal, id);
  const filter = search("Find an aktor", () => list.redraw());
  const list = live(signal, () => call(ENVIRON, "aktor_get"), ({ aktors }) => {
    const found = aktors.filter((aktor) => aktor.id.includes(filter.value));
    if (aktors.length === 0) return panel(null, empty("aktors", "No aktors yet", "Start a script or any program, and Troupe keeps it running.", { command: "troupe start counter.js", action: startButton() }));
    if (found.length === 0) return panel(null, empty("search", "No aktor has that in its id", "Shorten the search."));
    return panel(null, table([
      ["Aktor", (a) => [h("strong", link(a.id, "aktors", a.id)), h(".detail", a.reason), a.lastError !== a.reason && errorText(a.lastError)], "wide"],
      ["State", (a) => state(a.state)],
      ["Since", (a) => ago(a.since), "narrow"],
      ["Kind", (a) => a.kind],
      ["Node", (a) => a._node, "narrow"],
      ["Restarts", (a) => number(a.restarts), "number"],
      ["", (a) => startOrStop(a, list.refresh), "buttons"],
    ], found, (a) => a.id));
  });
  return [heading("Aktors", { about: "Your own code, kept running.", actions: [filter, startButton()] }), list];
}

const startButton = () => may("aktor") && button([icon("plus"), "Start an aktor"], () => {
  const id = input({ name: "id", required: true, placeholder: "counter" });
  const script = input({ name: "script", placeholder: "counter.js" });
  const code = h("textarea", { name: "code", rows: 6, spellcheck: "false", placeholder: 'aktor.onRequest("ping", () => ({ pong: true }));' });
  const config = jsonEditor("config", "{}", { rows: 2 });
  const fields = [field("Id", id), field("Script", script, "A file on the node, or go:NAME."), field("Or its JavaScript", code), field("Config", config)];
  return ask("Start an aktor", fields, "Start", async () => {
    const source = { script: script.value.trim() || undefined, code: code.value.trim() || undefined };
    await call(ENVIRON, "aktor_start", { id: id.value.trim(), ...source, config: parseObject(config.value, "The config") });
    go("aktors", id.value.trim());
  });
}, "primary");
