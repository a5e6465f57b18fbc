import { h } from "./dom.js";

const digits = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });

export const number = (n) => digits.format(n ?? 0);
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sum = (list, of) => list.reduce((total, item) => total + (of(item) ?? 0), 0);

/** The node's errors are clauses. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());

export function bytes(n) {
  const power = Math.min(3, Math.floor(Math.log2(n || 1) / 10));
  return `${number(+(n / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

export function duration(ms) {
  if (ms < 1) return `${Math.round(ms * 1000)} µs`;
  if (ms < 1000) return `${+ms.toPrecision(3)} ms`;
  return ms < 60_000 ? `${+(ms / 1000).toPrecision(3)} s` : roughly(ms);
}

function roughly(ms) {
  const [size, unit] = [[86_400_000, "d"], [3_600_000, "h"], [60_000, "min"]].find(([size]) => ms >= size) ?? [1000, "s"];
  return `${Math.floor(ms / size)} ${unit}`;
}

const stamp = (time, text) => h("time", { title: new Date(time).toLocaleString() }, text);

export function ago(time) {
  if (!time) return "";
  const ms = Date.now() - new Date(time);
  return stamp(time, ms < 2000 ? "just now" : `${roughly(ms)} ago`);
}

export const timeOfDay = (time) => new Date(time).toLocaleTimeString("en-GB");
export const day = (time) => new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" });

/** The time of day, with the date if that is not today's. */
export const clock = (time) => stamp(time, (day(time) === day(Date.now()) ? "" : day(time) + " ") + timeOfDay(time));
