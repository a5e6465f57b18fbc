// The assembly line as boxes and arrows.
import { h, svg } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { arrange, edgesOf } from "../lib/layers.js";
import { href } from "../lib/route.js";
import { state } from "../lib/widgets.js";

const BOX = { width: 232, height: 116 };
const GAP = { x: 72, y: 20 };
const STANDS = ["waiting", "working", "done", "failed"];

function robotState({ paused, stranded, working }) {
  if (paused) return "paused";
  if (stranded) return "stranded";
  return working ? "working" : "idle";
}

export function diagram(robots, chosen) {
  const edges = edgesOf(robots);
  const places = arrange(robots, edges);
  const corner = (robot) => ({ x: places.get(robot).column * (BOX.width + GAP.x), y: places.get(robot).row * (BOX.height + GAP.y) });
  const width = Math.max(...robots.map((robot) => corner(robot).x)) + BOX.width;
  const height = Math.max(...robots.map((robot) => corner(robot).y)) + BOX.height;

  function arrow({ from, to, outcome }) {
    const [a, b] = [corner(from), corner(to)];
    const [x1, y1, x2, y2] = [a.x + BOX.width, a.y + BOX.height / 2, b.x - 2, b.y + BOX.height / 2];
    // One that passes other columns keeps to the gap below its row, and not behind their boxes.
    const lane = a.y + BOX.height + GAP.y / 2;
    const bend = (x, y, toX, toY) => `C${x + GAP.x / 2} ${y} ${toX - GAP.x / 2} ${toY} ${toX} ${toY}`;
    const way = Math.abs(x2 - x1) <= GAP.x ? bend(x1, y1, x2, y2) : `${bend(x1, y1, x1 + GAP.x, lane)}H${x2 - GAP.x}${bend(x2 - GAP.x, lane, x2, y2)}`;
    return svg("g", { class: outcome }, svg("path.way", { d: `M${x1} ${y1}${way}` }), svg("path", { d: `M${x2 - 6} ${y2 - 5}l6 5-6 5` }));
  }
  const px = (sizes) => Object.fromEntries(Object.entries(sizes).map(([name, n]) => [name, `${n}px`]));
  const box = (robot) => h("a.station", {
    "data-key": robot.name, href: robot.name === chosen ? href("line") : href("line", robot.name), "aria-current": robot.name === chosen && "true",
    style: px({ left: corner(robot).x, top: corner(robot).y, ...BOX }),
  },
  h(".station-head", h("strong.clipped", robot.name), state(robotState(robot))),
  h(".detail.clipped", robot.trigger.types?.join(", ") || "any item", " → ", robot.event),
  h("dl", STANDS.map((stand) => h("div", { class: robot[stand] > 0 && stand }, h("dt", stand), h("dd", number(robot[stand]))))));

  return h(".diagram", h("div", { style: px({ width, height }) },
    svg("svg", { width, height, "aria-hidden": "true" }, edges.map(arrow)), robots.map(box)));
}
