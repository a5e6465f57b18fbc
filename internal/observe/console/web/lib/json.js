// JSON that keeps the digits of large integers, such as serial numbers, which a
// double would round. An edit must not change what it did not touch.
import { h } from "./dom.js";

export function parse(text) {
  if (!JSON.rawJSON || !/\d{16}/.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_, value, { source }) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source) ? JSON.rawJSON(source) : value);
}

/** Parses what a user typed as `what`, which must be an object. */
export function parseObject(text, what) {
  let value;
  try {
    value = parse(text);
  } catch (error) {
    throw new Error(`${what} is not JSON: ${error.message}`);
  }
  if (!isObject(value)) throw new Error(`${what} must be a JSON object, in braces`);
  return value;
}

export const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value) && !JSON.isRawJSON?.(value);

/** One line, with room to breathe. */
function compact(value) {
  if (Array.isArray(value)) return `[${value.map(compact).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value) ?? "";
  return `{${Object.entries(value).map(([key, member]) => `${JSON.stringify(key)}: ${compact(member)}`).join(", ")}}`;
}

/** Indented, but what fits on a line stays on one. */
export function pretty(value, indent = "") {
  const line = compact(value);
  const list = Array.isArray(value);
  if (!(list || isObject(value)) || line.length <= (indent ? 64 - indent.length : 2)) return line;
  const inner = indent + "  ";
  const parts = Object.entries(value).map(([key, member]) => inner + (list ? "" : JSON.stringify(key) + ": ") + pretty(member, inner));
  return `${list ? "[" : "{"}\n${parts.join(",\n")}\n${indent}${list ? "]" : "}"}`;
}

const TOKEN = /("(?:[^"\\\n]|\\.)*"\s*:?|-?\d[\d.eE+-]*|\btrue\b|\bfalse\b|\bnull\b)/;
const MOST_COLOURED = 20_000;

/** Colours JSON text, which need not be valid. */
export function highlight(text) {
  if (text.length > MOST_COLOURED) return text;
  return text.split(TOKEN).map((part, i) => (i % 2 ? h(`span.json-${kindOf(part)}`, part) : part));
}

function kindOf(token) {
  if (token[0] !== '"') return "literal";
  if (token.endsWith(":")) return "key";
  return token[1] === "?" || token.includes("${") ? "variable" : "string";
}

export const jsonBlock = (value) => h("pre.json", { tabindex: 0 }, highlight(pretty(value)));

export function jsonLine(value, most = 240) {
  const text = compact(value);
  return h("code.json", highlight(text.length > most ? text.slice(0, most) + "…" : text));
}
