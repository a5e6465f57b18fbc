// Behaviours, the auctions that placed them, and the alerts of those that could not be placed.
import { call, may, watch } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, count, number } from "../lib/format.js";
import { button, confirm, toast } from "../lib/forms.js";
import { live } from "../lib/live.js";
import { link } from "../lib/route.js";
import { badge, chips, empty, errorText, heading, muted, panel, state, table } from "../lib/widgets.js";

const BEHAVIOURS = "service/behaviours";
const MOST_ALERTS = 50;
const MOST_AUCTIONS = 20;

export function behavioursPage(signal) {
  let heard = [];
  const act = (operation, params, done) => async () => {
    await call(BEHAVIOURS, operation, params);
    toast(done);
    await view.refresh();
  };
  const load = () => Promise.all(["list", "auctions", "blacklist"].map((name) => call(BEHAVIOURS, name)));
  const view = live(signal, load, ([{ behaviours }, { auctions }, unserved]) => [
    panel("Published", showBehaviours(behaviours, act)),
    panel("Alerts", showAlerts(heard, unserved, act)),
    panel("Auctions", auctions.length === 0
      ? empty("traces", "No auctions yet", "Emit an event that a published behaviour consumes. Each node then bids to run it, and the bids show here.")
      : h(".auctions", auctions.slice(0, MOST_AUCTIONS).map(auction))),
  ]);
  watch([`${BEHAVIOURS}/:event/alert`], signal, {
    message({ payload: { header, params } }) {
      heard = [{ ...params, time: header.timestamp, correlator: header.correlator }, ...heard].slice(0, MOST_ALERTS);
      view.redraw();
    },
  });
  return [heading("Behaviours", { about: "Code that is installed when an event needs it, on the node that bids most." }), view];
}

function showBehaviours(behaviours, act) {
  if (behaviours.length === 0) return empty("behaviours", "No behaviours yet", "Publish one, and it is installed when its event first comes.", { command: "troupe behaviour publish DIR" });
  const control = ({ name, installed }) => (!installed
    ? button("Install", act("install", { name }, `Installed ${name}`))
    : button("Uninstall", () => confirm(`Uninstall ${name}?`, "Its aktor is removed with its data, and so are its rules and its robots.", "Uninstall", act("uninstall", { name }, `Uninstalled ${name}`)), "danger"));
  return table([
    ["Behaviour", (b) => [h("strong", b.status ? link(b.name, "aktors", `behaviour/${b.name}`) : b.name), errorText(b.error)]],
    ["Version", (b) => h("code", b.version)],
    ["Consumes", (b) => chips(b.consumes)],
    ["State", (b) => state(b.status?.replace("status.", "") || (b.installed ? "installed" : "not installed"))],
    ["Nodes", (b) => b.nodes.join(", ")],
    ["", (b) => may() && control(b), "buttons"],
  ], behaviours, (b) => b.name);
}

/** An alert is an event, and is not kept. What stays is its type's place on the blacklist, so the two are shown as one. */
function showAlerts(heard, { blacklist, held }, act) {
  const standing = blacklist.filter(({ cause }) => cause !== "INSTALLED").map((entry) => ({ ...entry, alert: entry.cause, time: entry.since, standing: true }));
  const passing = heard.filter((alert) => !standing.some((entry) => entry.eventType === alert.eventType && entry.alert === alert.alert));
  const alerts = [...standing, ...passing].sort((a, b) => new Date(b.time) - new Date(a.time));
  return [
    alerts.length === 0 ? empty("check", "No alerts", "An event that no behaviour or no node can serve raises one. Publish a behaviour for it then, or label a node.") : table([
      ["Alert", (a) => badge(a.alert, a.alert === "UNINSTALLED" ? "plain" : "bad")],
      ["Event type", (a) => h("code", a.eventType)],
      ["Why", (a) => a.message, "wide"],
      ["Node", (a) => a.node, "narrow"],
      ["Dropped", (a) => a.standing && number(a.dropped), "number"],
      ["When", (a) => ago(a.time), "narrow"],
      ["", (a) => a.standing && may() && button("Try again", act("forget", { eventType: a.eventType }, `The next ${a.eventType} is looked into afresh`)), "buttons"],
    ], alerts, (a) => `${a.eventType} ${a.alert} ${a.time}`),
    held.length > 0 && h("p.more", "Held for an install: ", held.map(({ eventType, events }) => `${count(events, "event")} of ${eventType}`).join(", ")),
  ];
}

function auction({ behaviour, version, eventType, time, winner, error, bids }) {
  const top = Math.max(1, ...bids.map(({ bid }) => bid ?? 0));
  return h("article", { "data-key": `${time} ${behaviour}` },
    h("h3", behaviour, " ", muted(version, eventType && [" for ", h("code", eventType)], ", ", ago(time))),
    !(bids.length > 0 && bids.every(({ noBid }) => noBid)) && errorText(error), // which would only repeat them
    h("dl.bids", bids.map(({ node, bid, noBid, error }) => [
      h("dt", node),
      h("dd", noBid ? muted(`No bid: ${noBid}`) : [
        h("span.meter", h("span", { class: node === winner && "won", style: { width: `${Math.max(2, (bid ?? 0) / top * 100)}%` } })),
        h("strong", number(bid)), node === winner && badge("won", "good"), errorText(error),
      ]),
    ])));
}
