import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, count, number, sum } from "../lib/format.js";
import { button, confirm, toast } from "../lib/forms.js";
import { jsonBlock } from "../lib/json.js";
import { live } from "../lib/live.js";
import { link, traceLink } from "../lib/route.js";
import { badge, empty, errorText, fold, heading, panel, table, tiles } from "../lib/widgets.js";

const OUTBOX = "service/outbox";

export function outboxPage(signal) {
  async function act(operation, done, params) {
    toast(`${done} ${count((await call(OUTBOX, operation, params)).count, "letter")}`);
    await view.refresh();
  }
  const retry = (text, params, kind) => button(text, () => act("retry", "Queued", params), kind);
  const discard = (text, what, params) =>
    button(text, () => confirm(`Discard ${what}?`, "What is discarded is never sent.", "Discard", () => act("discard", "Discarded", params)), "danger");

  const load = () => Promise.all([call(OUTBOX, "list"), call(OUTBOX, "counts")]);
  const view = live(signal, load, ([{ pending, dead, pending_count, dead_count }, { counts }]) => [
    tiles([
      ["Waiting", pending_count, "stored, and not yet delivered"],
      ["Dead letters", dead_count, "given up on", dead_count > 0 && "bad"],
      ["Attempts", sum(counts, (row) => row.attempts), "to other systems, from this node"],
      ["Failed attempts", sum(counts, (row) => row.failures), "of those"],
    ]),
    panel("Dead letters",
      dead.length === 0
        ? empty("check", "No dead letters", "An action that cannot be delivered ends up here, with the reason. Mend the cause, and then retry it.")
        : letters(dead, dead_count, ({ id, location }) => [retry("Retry", { id, location }), discard("Discard", "this letter", { id, location })]),
      dead.length > 0 && [retry("Retry all", { all: true }, "primary"), discard("Discard all", count(dead_count, "letter"), { all: true })]),
    panel("Waiting", pending.length === 0
      ? empty("outbox", "Nothing waits", "Give a rule an action such as post, email or publish. It stays here for as long as its destination is down.")
      : letters(pending, pending_count)),
  ], 3000);
  return [heading("Outbox", { about: "Actions are stored with the event that caused them, and tried until they are delivered." }), view];
}

const letters = (rows, total, buttons) => [
  table([
    ["Action", ({ action, error }) => [fold([badge(action.type, "accent"), " ", h("code", action.target)], jsonBlock(action)), errorText(error)], "wide"],
    ["Rule", ({ location, action }) => [link(action.rule, "locations", location, "rule", action.rule), h(".detail", location)]],
    ["Attempts", (letter) => number(letter.attempts), "number"],
    ["Made", (letter) => ago(letter.created), "narrow"],
    ["", (letter) => [traceLink(letter.correlator), buttons?.(letter)], "buttons"],
  ], rows, (letter) => letter.id),
  total > rows.length && h("p.more", `The first ${rows.length} of ${number(total)}.`),
];
