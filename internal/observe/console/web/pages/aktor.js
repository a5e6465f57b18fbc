// One aktor: its state, its series and its log.
import { call, may, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { ago, clock } from "../lib/format.js";
import { button, confirm, toast } from "../lib/forms.js";
import { jsonLine } from "../lib/json.js";
import { live } from "../lib/live.js";
import { empty, errorText, heading, linkButton, muted, padded, panel, properties, state } from "../lib/widgets.js";
import { seriesPanel } from "./series.js";

export const ENVIRON = "service/environ";
const LINES = 300;

const obeys = (aktor) => may() || (may("aktor") && [aktor.id, aktor._parent].includes(session.caller.id));

export function startOrStop(aktor, refresh) {
  const { id } = aktor;
  const run = (operation, done) => async () => {
    await call(ENVIRON, operation, { id });
    toast(`${done} ${id}`);
    await refresh();
  };
  if (!obeys(aktor)) return null;
  if (aktor.state === "stopped") return button("Start", run("aktor_start", "Started"));
  if (aktor.state === "faulty") return button("Start afresh", run("aktor_start", "Started"));
  return button("Stop", () => confirm(`Stop ${id}?`, "It keeps its data and its log. Events that come meanwhile are not kept.", "Stop", run("aktor_stop", "Stopped")), "danger");
}

export function aktorPage(signal, id) {
  const controls = h(".actions");
  const about = live(signal, () => call(ENVIRON, "aktor_get", { id }), ({ aktors: [aktor] }) => {
    patch(controls, startOrStop(aktor, about.refresh));
    return panel(null, padded(properties([
      ["State", [state(aktor.state), " ", muted(ago(aktor.since)), " ", aktor.reason]],
      ["Runs", aktor.script && h("code", aktor.script)],
      ["Kind", aktor.kind],
      ["On", aktor._node && [aktor._node, muted(aktor._container && `, container ${aktor._container}`, aktor.pid > 0 && `, process ${aktor.pid}`)]],
      ["Started by", aktor._parent],
      ["Restarts", aktor.restarts],
      ["Last error", errorText(aktor.lastError)],
      ["Config", aktor.config && jsonLine(aktor.config, 2000)],
    ])));
  });
  return [
    heading(id, { crumbs: [["Aktors", "aktors"]], actions: [may("operator") && linkButton("Traces", ["traces", "", id]), controls] }),
    about,
    may("aktor") ? [seriesPanel(signal, id), panel("Log", log(signal, id))]
      : panel(null, empty("lock", "Its log and its series are private", "They are shown to the aktor that started it, and to the role system.")),
  ];
}

function log(signal, id) {
  let lines = [];
  async function load() {
    const fresh = await call(ENVIRON, "aktor_logs", { id, lines: LINES, after: lines.at(-1)?.time });
    return lines = [...lines, ...fresh.lines.filter((line) => line.time > (lines.at(-1)?.time ?? ""))].slice(-LINES);
  }
  return live(signal, load, () => (lines.length === 0
    ? empty("traces", "Nothing is logged yet", "What the aktor prints shows here, as with console.log.")
    // The outer box is laid out from its end, so it stays scrolled there as lines come.
    : h(".log", { tabindex: 0, role: "log" }, h("div", lines.map((line) =>
      h("p", { "data-key": line.time, "data-level": line.level }, clock(line.time), h("span.level", line.level), h("span", line.text)))))), 1000);
}
