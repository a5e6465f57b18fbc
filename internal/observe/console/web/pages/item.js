// One item, and its history.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, clock, count } from "../lib/format.js";
import { button, confirm } from "../lib/forms.js";
import { jsonBlock, jsonLine } from "../lib/json.js";
import { live } from "../lib/live.js";
import { addressLink } from "../lib/route.js";
import { badge, chips, empty, heading, muted, padded, panel, properties, state } from "../lib/widgets.js";

export const ITEMS = "service/items";

const TONES = { done: "good", failed: "bad", working: "accent", waiting: "warn" };

/** Where an item stands with each robot that it has reached. */
export const steps = (stands) => h("span.chips", Object.entries(stands).sort().map(([robot, stand]) => badge(stand === "done" ? robot : `${robot}: ${stand}`, TONES[stand])));

export function itemPage(signal, id = "") {
  let until = 0;
  const turn = (to) => {
    until = to;
    return view.refresh();
  };
  const withdraw = (event) => confirm(`Withdraw ${event}?`, "Its robot works on the item again. The history keeps the event, and later steps stand.", "Withdraw", async () => {
    await call(ITEMS, "event_withdraw", { id, event });
    await turn(0);
  });
  const view = live(signal, () => call(ITEMS, "item_get", { id, until }), ({ item, steps: stands }) => {
    const newest = new Map(item.events.map((event) => [event.event, event]));
    const decides = (event) => !until && newest.get(event.event) === event && event.outcome !== "withdrawn";
    return h(".columns.editing",
      panel("History", item.events.length === 0
        ? empty("traces", "Nothing has happened to it yet", "Define a robot whose trigger selects it, or record an event with event_record.")
        : h("ol.history", item.events.toReversed().map((event) => entry(event, decides(event) && button("Withdraw", () => withdraw(event.event), "small")))),
      [until > 0 && button("Newest", () => turn(0)), item.earlier > 0 && button(count(item.earlier, "earlier event"), () => turn(item.earlier))]),
      panel("Item", padded(properties([
        ["Types", chips(item.types)], ["Steps", steps(stands)], ["Version", [item.version, muted(", changed ", ago(item.lastModified))]], ["Data", jsonBlock(item.data)],
      ]))));
  });
  return [heading(id, { crumbs: [["Assembly line", "line"]] }), view];
}

const entry = (event, control) => h("li", { "data-key": event.sequence, class: event.outcome },
  h("div",
    h("p", h("strong", event.event), " ", state(event.outcome), " ", event.old && badge("before a change")),
    h(".detail", addressLink(event.agent), ", ", clock(event.time)),
    event.details != null && (typeof event.details === "string" ? h("code.text", event.details) : jsonLine(event.details, 2000))),
  control);
