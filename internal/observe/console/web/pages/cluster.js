import { call, may } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { button, confirm, toast } from "../lib/forms.js";
import { live } from "../lib/live.js";
import { badge, chips, heading, muted, panel, state, table, tiles } from "../lib/widgets.js";
import { supervisionTree } from "./tree.js";

const CLUSTER = "service/cluster";

export function clusterPage(signal) {
  const nodes = may() && live(signal, loadStatus, (status) => showNodes(status, nodes.refresh));
  return [heading("Cluster", { about: "The nodes, and the actors that each of them supervises." }), nodes, supervisionTree(signal)];
}

/** A node that is cut off fails the request, but still says what it last knew. */
const loadStatus = () => call(CLUSTER, "status").catch((error) => (error.response?.nodes ? error.response : Promise.reject(error)));

function showNodes({ nodes, node, counts, error }, refresh) {
  const up = nodes.filter(({ state }) => state === "up").length;
  const here = `on ${node}`;
  return [
    tiles([
      ["Nodes up", `${up} of ${nodes.length}`, error ?? "writes succeed", error ? "bad" : up < nodes.length && "warn"],
      ["Actors awake", counts.active, here],
      ["Actor crashes", counts.restarts, here, counts.restarts > 0 && "warn"],
      ["Refused as busy", counts.busy, here, counts.busy > 0 && "warn"],
      ["Messages dropped", counts.dropped, here, counts.dropped > 0 && "warn"],
    ]),
    panel("Nodes", table([
      ["Node", (n) => [h("strong", n.name), " ", n.leader && badge("leader", "accent"), n.name === node && muted(" serves this page")]],
      ["State", (n) => state(n.draining ? "draining" : n.slow && n.state === "up" ? "slow" : n.state)],
      ["Address", (n) => (n.address ? h("code", n.address) : muted("alone"))],
      ["Labels", (n) => chips(Object.entries(n.labels ?? {}).map((pair) => pair.join("=")))],
      ["Votes", (n) => (n.voter ? "yes" : "no")],
      ["Partitions", (n) => number(n.partitions), "number"],
      ["", (n) => nodes.length > 1 && n.state === "up" && drainButton(n, refresh), "buttons"],
    ], nodes, (n) => n.id)),
  ];
}

function drainButton({ name, draining }, refresh) {
  async function drain() {
    await call(CLUSTER, "drain", { node: name, undo: draining });
    toast(draining ? `${name} takes work again` : `${name} is drained`);
    refresh();
  }
  return draining ? button("Undo drain", drain)
    : button("Drain", () => confirm(`Drain ${name}?`, "Its locations, robots and aktors move to the other nodes.", "Drain", drain));
}
