// One trace, as a tree beside a time line.
import { call, isMissing } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { clock, count, duration } from "../lib/format.js";
import { live } from "../lib/live.js";
import { addressLink, link } from "../lib/route.js";
import { badge, empty, errorText, heading, linkButton, muted, notice, panel, tiles } from "../lib/widgets.js";

export const OBSERVE = "service/observe";
const DEEPEST = 12;

/** A step in a few words. `place` and `name` may make links of its address and its name. */
export function describe(span, place = span.address, name = span.name) {
  switch (span.kind) {
    case "message":
    case "event": return span.topic;
    case "delivery": return [span.topic, " to ", place];
    case "request": return [name, " at ", place];
    case "rule": return [name, " in ", place];
    case "robot": return [place, " on ", name];
    case "action": return [name, " by ", place];
    default: return [place, " ", name];
  }
}

/** Says which nodes' steps are missing. */
export function gaps(nodes) {
  const silent = nodes.filter((node) => node.error || !node.tracing);
  return silent.length > 0 && notice("warn", silent.map((node) => h("p", node.error ? `Nothing from ${node.name}: ${node.error}` : `Tracing is off on ${node.name}.`)));
}

export function tracePage(signal, correlator) {
  const load = () => call(OBSERVE, "trace_get", { correlator }).catch((error) => (isMissing(error) ? null : Promise.reject(error)));
  const view = live(signal, load, (trace) => (trace?.spans.length ? show(trace) : panel(null,
    empty("traces", "No trace has this correlator", "Nodes keep only their latest traces, and none while tracing is off. Send the event again.", { action: linkButton("See the latest", ["traces"]) }))));
  return [heading("Trace", { crumbs: [["Traces", "traces"]], about: h("code", correlator) }), view];
}

/** A Date has only whole milliseconds, and most steps take less. */
const instant = (time) => Date.parse(time) + Number(`0.${time.match(/\.\d{3}(\d+)/)?.[1] ?? 0}`);
const failed = (span) => span.status !== "status.success";

function show({ spans, nodes, hidden, dropped }) {
  const began = Math.min(...spans.map((span) => instant(span.start)));
  const took = Math.max(...spans.map((span) => instant(span.start) - began + span.duration_ms));
  const share = (ms) => `${took ? ms / took * 100 : 0}%`;
  const failures = spans.filter(failed).length;
  const hosts = [...new Set(spans.map((span) => span.node))];
  return [
    gaps(nodes),
    tiles([["Began", clock(began)], ["Took", duration(took)], ["Steps", spans.length], ["Failed", failures, null, failures > 0 && "bad"], ["Nodes", hosts.length]]),
    panel("Steps", [
      h("ol.spans", spans.map((span) => h("li", { "data-key": `${span.node} ${span.id}`, "data-kind": span.kind, class: failed(span) && "failed" },
        h(".span-name", { style: { "--depth": Math.min(span.depth, DEEPEST) } },
          badge(span.kind, failed(span) ? "bad" : span.kind === "rule" ? "accent" : "plain"),
          h("div", linked(span), span.depth === 0 && span.from && muted(` from ${span.from}`), h(".detail", span.detail), failed(span) && errorText(span.error || span.status))),
        muted(hosts.length > 1 && span.node),
        h(".span-track", h("span", { style: { left: share(instant(span.start) - began), width: share(span.duration_ms) } })),
        h("span.number", span.duration_ms > 0 && duration(span.duration_ms))))),
      hidden > 0 && h("p.more", `${count(hidden, "step")} outside your grants.`),
      dropped > 0 && h("p.more", `${count(dropped, "further step")} past what one trace may hold.`),
    ]),
  ];
}

function linked(span) {
  const { kind, name, address = "" } = span;
  if (kind === "rule") return describe(span, addressLink(address), link(name, "locations", address.replace("location/", ""), "rule", name));
  return describe(span, addressLink(address), kind === "robot" ? link(name, "items", name) : name);
}
