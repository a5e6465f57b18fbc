// Plots of an aktor's time series.
import { call } from "../lib/api.js";
import { plot } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { select } from "../lib/forms.js";
import { isObject } from "../lib/json.js";
import { live } from "../lib/live.js";
import { empty, muted, panel } from "../lib/widgets.js";

const HOUR = 3_600_000;
const SPANS = [[HOUR / 12, "Last 5 minutes"], [HOUR, "Last hour"], [24 * HOUR, "Last day"], [168 * HOUR, "Last week"], [720 * HOUR, "Last 30 days"], [0, "All time"]];
const BUCKETS = 200;
const MOST_SERIES = 12;
const MOST_FIELDS = 4;

export function seriesPanel(signal, id) {
  const read = (name, params = {}) => call("service/environ", "aktor_series", { id, name, params });
  const span = select(SPANS, HOUR, { "aria-label": "Time span", onchange: () => view.refresh() });

  /** A series of objects has a plot for each number in them. */
  async function plotsOf({ name, points: total }) {
    const { points: [first] } = await read("range", { series: name, from: +span.value ? Date.now() - span.value : 0, limit: 1 });
    if (!first) return [{ name, total, buckets: [] }];
    const numbers = isObject(first.value) ? Object.keys(first.value).filter((key) => ["number", "boolean"].includes(typeof first.value[key])) : [];
    const to = Math.max(Date.now(), first.time) + 1;
    // A width that changed with every refresh would move all the buckets.
    const every = 250 * 2 ** Math.max(0, Math.ceil(Math.log2((to - first.time) / BUCKETS / 250)));
    return Promise.all((numbers.length ? numbers.slice(0, MOST_FIELDS) : [""]).map(async (field) =>
      ({ name: field ? `${name}.${field}` : name, total, ...await read("aggregate", { series: name, from: first.time, to, every, field }) })));
  }
  async function load() {
    const { series } = await read("list");
    return { all: series.length, plots: (await Promise.all(series.slice(0, MOST_SERIES).map(plotsOf))).flat() };
  }
  const view = live(signal, load, ({ all, plots }) => (all === 0
    ? empty("events", "No series yet", "Have the aktor record numbers, and they are plotted here.", { command: 'aktor.timeseries.append("temperature", 21.5)' })
    : [h(".plots", plots.map(figure)), all > MOST_SERIES && h("p.more", `The first ${MOST_SERIES} of ${all} series.`)]), 5000);
  return panel("Time series", view, span);
}

const figure = ({ name, total, buckets, skipped }) => h("div", { "data-key": name },
  h("h3", name, muted(", ", count(total, "point"))),
  buckets.length > 0 ? plot(name, buckets) : h("p.muted", skipped ? "Its points are not numbers." : "No points in this span. Choose a longer one."));
