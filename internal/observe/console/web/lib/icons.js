import { svg } from "./dom.js";

const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

// Strokes on a grid of 20.
const PATHS = {
  cluster: "M3 3.5h14v5H3zM3 11.5h14v5H3zM6 6h.1M6 14h.1",
  locations: `M10 18c-4-4-6-7-6-10a6 6 0 0 1 12 0c0 3-2 6-6 10z${ring(10, 8, 2)}`,
  events: "M2 10h3.5l2.5-6 4 12 2.5-6H18",
  traces: "M3 4.5h8M6 10h9M10 15.5h7",
  outbox: "M17.5 2.5l-15 6 6 3 3 6zM17.5 2.5l-9 9",
  aktors: "M10 2l7 4v8l-7 4-7-4V6zM3 6l7 4 7-4M10 10v8",
  behaviours: "M11 2L4 11.5h5.5L9 18l7-9.5h-5.5z",
  line: "M2 7.5h5v5H2zM13 2.5h5v5h-5zM13 12.5h5v5h-5zM7 10h3M13 5h-3v10h3",
  bridges: "M3 6.5h14l-3.5-3.5M17 13.5H3l3.5 3.5",
  theme: `${ring(10, 10, 7)}M10 3v14M10 7l5.5-1M10 11l7-1M10 15l5.5-1`,
  leave: "M8 3H3.5v14H8M8 10h9.5M14 6.5l3.5 3.5-3.5 3.5",
  menu: "M3 5h14M3 10h14M3 15h14",
  plus: "M10 4v12M4 10h12",
  cross: "M5 5l10 10M15 5L5 15",
  check: "M4 10.5l4 4 8-9",
  lock: "M4.5 9h11v8h-11zM7 9V6a3 3 0 0 1 6 0v3",
  search: `${ring(9, 9, 5.5)}M13 13l4.5 4.5`,
};

export const icon = (name) => svg("svg.icon", { viewBox: "0 0 20 20", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
