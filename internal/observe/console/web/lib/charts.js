import { h, patch, svg } from "./dom.js";
import { day, number, timeOfDay } from "./format.js";

const path = (points) => points.map(([x, y], i) => `${i ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

const SAMPLES = 30;

/** Turns counters that are read now and then into rates. */
export class Rates {
  #samples = new Map();

  /** A counter that has gone down began again at zero, as one does when its location wakes. */
  note(key, total, now = Date.now()) {
    const samples = this.#samples.get(key) ?? [];
    const last = samples.at(-1);
    if (last && now - last.now < 1000) return;
    samples.push({ now, total, ms: last && now - last.now, gain: last && (total < last.total ? total : total - last.total) });
    this.#samples.set(key, samples.slice(-SAMPLES - 1));
  }

  #steps(key) { return this.#samples.get(key)?.slice(1) ?? []; }

  perMinute(key) {
    const steps = this.#steps(key);
    if (!steps.length) return "…";
    return number(Math.round(steps.reduce((n, s) => n + s.gain, 0) / steps.reduce((ms, s) => ms + s.ms, 0) * 60_000));
  }

  /** A small plot of the last minute, and the rate. */
  show(key) {
    const rates = this.#steps(key).map((s) => s.gain / s.ms);
    const top = Math.max(...rates) || 1;
    const bars = rates.map((rate, i) => `M${(SAMPLES - rates.length + i) * 3 + 1} 20v${-Math.round(rate / top * 18)}`).join("");
    return h("span.rate", svg("svg.spark", { viewBox: "0 0 90 21", "aria-hidden": "true" }, svg("path.base", { d: "M0 20.5h90" }), svg("path", { d: bars })),
      h("span", this.perMinute(key), h("small", "/min")));
  }
}

/** Round values, about `wanted` of them, that cover a range. */
function ticks(low, high, wanted = 4) {
  const rough = (high - low || Math.abs(high) || 1) / wanted;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((n) => n * unit >= rough);
  const first = Math.floor(low / step) - (low === high ? 1 : 0);
  const last = Math.ceil(high / step) + (low === high ? 1 : 0);
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
}

const figure = new Intl.NumberFormat("en", { maximumSignificantDigits: 6 }).format;

/**
 * Plots buckets, as `aggregate` gives them: a line through the means, in a band from the least to the most.
 * The drawing is stretched to fit, so its labels are outside it, where they keep their shape.
 */
export function plot(name, buckets) {
  const from = buckets[0].time;
  const span = buckets.at(-1).time - from;
  const levels = ticks(Math.min(...buckets.map((b) => b.min)), Math.max(...buckets.map((b) => b.max)));
  const x = (b) => (span ? (b.time - from) / span * 1000 : 500);
  const y = (value) => 1000 - (value - levels[0]) / (levels.at(-1) - levels[0]) * 1000;
  const when = (time) => (span > 86_400_000 ? `${day(time)} ${timeOfDay(time).slice(0, 5)}` : timeOfDay(time));

  const mark = (b) => [
    h(".plot-dot", { style: { left: `${x(b) / 10}%`, top: `${y(b.mean) / 10}%` } }),
    h(".plot-reading", h("strong", figure(b.mean)), b.min < b.max && ` (${figure(b.min)} to ${figure(b.max)})`, ` at ${when(b.time)}`),
  ];
  function point({ currentTarget: area, clientX }) {
    const box = area.getBoundingClientRect();
    const distance = (b) => Math.abs(x(b) - (clientX - box.left) / box.width * 1000);
    patch(area.lastChild, mark(buckets.reduce((best, b) => (distance(b) < distance(best) ? b : best))));
  }
  return h("figure.plot",
    h(".plot-levels", levels.toReversed().map((level) => h("span", figure(level)))),
    h(".plot-area", { onpointermove: point, onpointerleave: ({ currentTarget }) => patch(currentTarget.lastChild, mark(buckets.at(-1))) },
      svg("svg", { viewBox: "0 0 1000 1000", preserveAspectRatio: "none", role: "img", "aria-label": `${name}, last ${figure(buckets.at(-1).last)}` },
        svg("path.grid", { d: levels.map((level) => `M0 ${y(level)}h1000`).join("") }),
        svg("path.band", { d: path([...buckets.map((b) => [x(b), y(b.max)]), ...buckets.toReversed().map((b) => [x(b), y(b.min)])]) }),
        svg("path.mean", { d: path(buckets.map((b) => [x(b), y(b.mean)])) })),
      h("div", mark(buckets.at(-1)))),
    h(".plot-times", (span ? [0, 0.5, 1] : [0]).map((share) => h("span", when(from + share * span)))));
}
