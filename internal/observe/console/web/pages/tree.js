// The supervision tree: each node, its kinds of actor, and the actors of each kind.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { ago, count } from "../lib/format.js";
import { select } from "../lib/forms.js";
import { live } from "../lib/live.js";
import { addressLink, link } from "../lib/route.js";
import { badge, errorText, muted, panel, state } from "../lib/widgets.js";

const MOST_ACTORS = 500;

export function supervisionTree(signal) {
  const which = select([["", "All actors"], ["failed", "Only those that have failed"]], "", { "aria-label": "Which actors", onchange: () => tree.refresh() });
  const load = () => call("service/observe", "tree", { limit: MOST_ACTORS, failed: which.value === "failed" });
  const tree = live(signal, load, ({ nodes }) => h("ul.tree", nodes.map(nodeBranch)));
  return panel("Supervision tree", tree, which);
}

const branch = (key, open, summary, children) => h("li", { "data-key": key }, children.length > 0
  ? h("details", { open }, h("summary.twig", summary), h("ul", children))
  : h(".twig", summary));

function nodeBranch(node) {
  const kinds = node.kinds.filter((kind) => kind.active > 0 || kind.restarts > 0 || node.actors.some((actor) => actor.kind === kind.kind));
  kinds.sort((a, b) => a.kind.startsWith("service/") - b.kind.startsWith("service/"));
  return branch(node.name, true, [h("strong", node.name), state(node.state), errorText(node.error)], [
    ...kinds.map((kind) => kindBranch(kind, node.actors.filter((actor) => actor.kind === kind.kind))),
    node.next && h("li", h(".twig", muted(`Only the first ${MOST_ACTORS} actors are shown. Choose those that have failed to see any others that did.`))),
  ].filter(Boolean));
}

function kindBranch(kind, actors) {
  const open = kind.restarts > 0 || (actors.length <= 12 && !kind.kind.startsWith("service/"));
  if (actors.length === 1 && actors[0].address === kind.kind) return actorBranch(actors[0], new Map());
  const addresses = new Set(actors.map((actor) => actor.address));
  const families = Map.groupBy(actors, (actor) => (addresses.has(actor.parent) && !descends(actor, actors) ? actor.parent : ""));
  return branch(kind.kind, open,
    [h("strong", kind.kind.replace(/\/$/, "")), muted(`${kind.active} awake`), faults(actors.length ? { restarts: kind.restarts } : kind)],
    (families.get("") ?? []).map((actor) => actorBranch(actor, families)));
}

/** Whether an aktor is its own ancestor, as it is once its child has started it again. */
function descends(actor, actors) {
  const seen = new Set();
  let at = actor;
  while (at?.parent && !seen.has(at)) {
    seen.add(at);
    at = actors.find(({ address }) => address === at.parent);
  }
  return at === actor;
}

function actorBranch(actor, families) {
  return branch(actor.address, true, [
    actor.kind === "aktor" ? link(actor.address, "aktors", actor.address) : h("span", addressLink(actor.address)),
    state(actor.state),
    actor.supervisor && muted(`under ${actor.supervisor}`),
    actor.set_aside > 0 && badge(`${actor.set_aside} set aside`, "warn"),
    actor.waiting > 0 && badge(`${actor.waiting} waiting`, "accent"),
    faults(actor),
  ], (families.get(actor.address) ?? []).map((child) => actorBranch(child, families)));
}

const faults = ({ restarts, last_error, last_error_at }) =>
  [restarts > 0 && badge(count(restarts, "restart"), "warn"), errorText(last_error), last_error_at && muted(ago(last_error_at))];
