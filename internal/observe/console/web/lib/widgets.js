// The parts that pages are made of. None of them keeps state, so all may be patched.
import { h } from "./dom.js";
import { number, sentence } from "./format.js";
import { icon } from "./icons.js";
import { href } from "./route.js";

/** A page's head. Each of `crumbs` is a text and the path that it leads to. */
export function heading(title, { about, crumbs = [], actions } = {}) {
  document.title = `${title} · Troupe`;
  return h("header.heading",
    h("div",
      crumbs.length > 0 && h("nav.crumbs", { "aria-label": "Breadcrumbs" }, crumbs.map(([text, ...path]) => h("a", { href: href(...path) }, text))),
      h("h1", title),
      about && h("p.muted", about)),
    h(".actions", actions));
}

export const panel = (title, body, actions) =>
  h("section.panel", title && h("header", h("h2", title), h(".actions", actions)), body);

export const padded = (...children) => h(".padded", ...children);
export const muted = (...text) => h("span.muted", ...text);

/** A tone is good, warn, bad, accent or plain. */
export const badge = (text, tone = "plain") => h("span.badge", { class: tone }, text);
export const chips = (texts) => h("span.chips", texts.map((text) => h("code.chip", String(text))));

const TONES = {
  good: ["up", "running", "online", "connected", "success", "done", "active"],
  warn: ["starting", "restarting", "stopping", "draining", "slow", "stranded", "connecting", "paused", "waiting"],
  bad: ["down", "faulty", "failure", "failed", "disconnected", "crashed"],
  accent: ["working"],
};

export const state = (name) => h("span.badge.state", { class: Object.keys(TONES).find((tone) => TONES[tone].includes(name)) ?? "plain" }, name);

export const notice = (tone, ...text) => h(".notice", { class: tone, role: tone === "bad" && "alert" }, ...text);
export const problem = (error) => notice("bad", sentence(error.message));
export const errorText = (text) => text && h("span.error-text", text);

/** What stands where there is nothing yet, and says what to do about it. */
export const empty = (picture, title, advice, { command, action } = {}) =>
  h(".empty", icon(picture), h("h3", title), h("p", advice), command && h("pre", command), action && h(".actions", action));

/** Each of `figures` is a label, a value, and optionally a note and a tone. */
export const tiles = (figures) => h("dl.tiles", figures.map(([label, value, note, tone]) =>
  h("div", h("dt", label), h("dd", { class: tone }, typeof value === "number" ? number(value) : value), note && h("dd.note", note))));

/** Each of `pairs` is a name and a value. Those without a value are left out. */
export const properties = (pairs) => h("dl.properties", pairs.filter(([, value]) => value || value === 0).map(([name, value]) => [h("dt", name), h("dd", value)]));

const MOST_ROWS = 300;

/** Each of `columns` is a title, a function from a row to its cell, and optionally a class. */
export function table(columns, rows, key) {
  return h(".scroll",
    h("table",
      h("thead", h("tr", columns.map(([title, , kind]) => h("th", { scope: "col", class: kind }, title || h("span.unseen", "Actions"))))),
      h("tbody", rows.slice(0, MOST_ROWS).map((row) => h("tr", { "data-key": key?.(row) },
        columns.map(([title, cell, kind]) => h("td", { class: kind, "data-label": title }, cell(row))))))),
    rows.length > MOST_ROWS && h("p.more", `The first ${MOST_ROWS} of ${number(rows.length)}.`));
}

/** Each of `entries` is a text and a path. */
export const tabs = (entries, current) => h("nav.tabs", { "aria-label": "Sections" }, entries.map(([text, ...path]) =>
  h("a", { href: href(...path), "aria-current": text === current && "page" }, text)));

export const linkButton = (content, path, kind) => h("a.button", { href: href(...path), class: kind }, content);

/** A line that unfolds. */
export const fold = (summary, ...body) => h("details.fold", h("summary", summary), ...body);
