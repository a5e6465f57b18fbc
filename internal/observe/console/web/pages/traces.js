// The latest traces: all, or those that reach an address, or in which one of its rules fired.
import { call, may } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { clock, duration, number } from "../lib/format.js";
import { button, search, select, submitButton } from "../lib/forms.js";
import { live } from "../lib/live.js";
import { go, link } from "../lib/route.js";
import { badge, empty, heading, linkButton, panel, table } from "../lib/widgets.js";
import { describe, gaps, OBSERVE, tracePage } from "./trace.js";

export function tracesPage(signal, correlator, address, rule) {
  if (correlator) return tracePage(signal, correlator);
  const which = select([["", "All"], ["failed", "Only with a failure"]], "", { "aria-label": "Which traces", onchange: () => list.refresh() });
  const controls = h(".actions");
  let latest;
  // New traces push the others down, so the list stands still while a link is about to be clicked.
  const load = () => (list.querySelector("td a:hover") ? latest : latest = call(OBSERVE, "trace_list", { address, rule, failed: which.value === "failed" }));
  const list = live(signal, load, ({ traces, nodes }) => {
    const enabled = nodes.some((node) => node.tracing);
    patch(controls, may() && button(enabled ? "Turn tracing off" : "Turn tracing on", async () => {
      await call(OBSERVE, "trace_set", { enabled: !enabled });
      await list.refresh();
    }));
    return [gaps(nodes), traces.length > 0 ? showTraces(traces) : empty("traces", which.value ? "No trace has a failure" : "No traces yet", enabled
      ? "Send an event to a location, and all that it causes shows here."
      : "Tracing is off. A user with the role system can turn it on here.", { action: enabled && linkButton("Choose a location", ["locations"]) })];
  });

  const wanted = search("Correlator");
  const onsubmit = (event) => {
    event.preventDefault();
    go("traces", wanted.value.trim());
  };
  return [
    heading("Traces", { about: "Everything that one event caused, on any node.", actions: h("form.actions", { onsubmit }, wanted, submitButton("Open", null)) }),
    panel(address ? ["Latest of ", rule && `${rule} in `, address] : "Latest", list, [address && link("Show all", "traces"), which, controls]),
  ];
}

const showTraces = (traces) => table([
  ["Began", (t) => clock(t.start), "narrow"],
  ["Kind", (t) => badge(t.kind)],
  ["With", (t) => [link(describe(t), "traces", t.correlator), " ", t.failed > 0 && badge(`${number(t.failed)} failed`, "bad")], "wide"],
  ["From", (t) => t.from, "narrow"],
  ["Steps", (t) => number(t.spans), "number"],
  ["Took", (t) => duration(t.duration_ms), "number"],
], traces, (t) => t.correlator);
