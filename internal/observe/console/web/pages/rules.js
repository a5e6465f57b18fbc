// The rules of a location, and how often each fires.
import { call, isMissing } from "../lib/api.js";
import { Rates } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { ago, bytes, number } from "../lib/format.js";
import { button, search } from "../lib/forms.js";
import { jsonLine } from "../lib/json.js";
import { debounce, live } from "../lib/live.js";
import { link } from "../lib/route.js";
import { badge, chips, empty, errorText, linkButton, muted, notice, panel, table, tiles } from "../lib/widgets.js";

const MOST = 50;
// A rule changes seldom, and takes a call of its own to read.
const REREAD_AFTER = 15_000;

export function rulesTab(signal, name) {
  const address = `location/${name}`;
  const rates = new Rates();
  const events = Symbol("events");
  const known = new Map();
  const filter = search("Find a rule", debounce(() => list.refresh()));

  async function read(id) {
    if (!(known.get(id)?.at > Date.now() - REREAD_AFTER)) known.set(id, { ...await call(address, "rule_get", { id }), at: Date.now() });
    return known.get(id);
  }
  async function load() {
    const [{ ids }, firings] = await Promise.all([call(address, "rule_list"), call(address, "firings")]);
    const found = ids.filter((id) => id.includes(filter.value));
    const rules = await Promise.all(found.slice(0, MOST).map((id) => read(id).catch((error) => (isMissing(error) ? [] : Promise.reject(error)))));
    const counts = new Map(firings.rules.map((counted) => [counted.id, counted]));
    const rows = rules.flat().map((rule) => ({ fired: 0, ...rule, ...counts.get(rule.id) }));
    rows.forEach((row) => rates.note(row.id, row.fired));
    return { rows, found: found.length, all: ids.length };
  }
  async function toggle({ id, enabled }) {
    await call(address, enabled ? "rule_disable" : "rule_enable", { id });
    known.delete(id);
    await list.refresh();
  }
  const list = live(signal, load, (data) => showRules(name, data, rates, toggle));

  const summary = live(signal, async () => {
    const about = await call(address, "describe");
    rates.note(events, about.stats.events);
    return about;
  }, ({ stats, outbox, node, alarms }) => [
    tiles([
      ["Events a minute", rates.perMinute(events), `${number(stats.events)} since it woke`],
      ["Actions", stats.actions, `${number(outbox)} in the outbox`],
      ["Failures", stats.failures, "of conditions and actions", stats.failures > 0 && "bad"],
      ["Facts", stats.facts, `${bytes(stats.bytes + stats.state_bytes)} on ${node}`],
    ]),
    alarms?.length > 0 && notice("warn", "These rules are at the limit of their memory: ", chips(alarms)),
  ]);
  return [summary, panel("Rules", list, filter)];
}

function showRules(name, { rows, found, all }, rates, toggle) {
  if (!all) {
    return empty("behaviours", "No rules here yet", "A rule matches events and acts on them. Write one, or put one together from cards.", {
      action: [linkButton("Write a rule", ["locations", name, "rule"], "primary"), linkButton("Use cards", ["locations", name, "cards"])],
    });
  }
  if (!found) return empty("search", "No rule has that in its id", "Shorten the search.");
  return [
    table([
      ["On", (row) => onOff(row, toggle), "narrow"],
      ["Rule", (row) => [
        h("strong", link(row.id, "locations", name, row.rule.VR ? "cards" : "rule", row.id)), " ", row.rule.VR && badge("visual", "accent"),
        h(".detail", trigger(row.rule)), errorText(row.last_error),
      ], "wide"],
      ["Actions", (row) => chips(actionTypes(row.rule))],
      ["Rate", (row) => rates.show(row.id), "number"],
      ["Fired", (row) => [number(row.fired), row.failed > 0 && errorText(`${number(row.failed)} failed`)], "number"],
      ["Last", (row) => ago(row.last_fired) || muted("never"), "narrow"],
      ["", (row) => link("Traces", "traces", "", `location/${name}`, row.id), "buttons"],
    ], rows, (row) => row.id),
    found > MOST && h("p.more", `The first ${MOST} of ${number(found)}. Search to find the others.`),
  ];
}

function onOff(row, toggle) {
  const control = button(null, () => toggle(row), "switch", `Run ${row.id}`);
  control.setAttribute("role", "switch");
  control.setAttribute("aria-checked", row.enabled);
  return control;
}

const actionTypes = ({ action = [], actions = [] }) =>
  [...new Set([action, actions].flat().filter(Boolean).map(({ type, endpoint }) => type ?? (endpoint ? "executor" : "script")))];

function trigger(rule) {
  if (rule.schedule && typeof rule.schedule === "string") return ["at ", h("code", rule.schedule)];
  if (rule.when) return ["when ", jsonLine(rule.when.pattern ?? rule.when, 100)];
  if (rule.nosignal) return ["no signal ", jsonLine(rule.nosignal, 100)];
  return h("code.clipped", String(rule.text));
}
