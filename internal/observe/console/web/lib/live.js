import { h, patch } from "./dom.js";
import { sentence } from "./format.js";
import { empty, notice, panel, problem } from "./widgets.js";

const EVERY = 2000;

/**
 * Returns an element that shows `render(await load())`, again and again until the signal aborts. It rests while its
 * tab is hidden. What it last showed stays through a failure, marked as stale. Its `refresh` loads at once, and its
 * `redraw` renders what it has.
 */
export function live(signal, load, render, every = EVERY) {
  const trouble = h(".trouble");
  const content = h(".stack", h(".loading", { role: "progressbar", "aria-label": "Loading" }));
  const element = h(".stack.live", trouble, content);
  let data, timer, round = 0;

  element.redraw = () => data !== undefined && patch(content, render(data));
  element.refresh = async () => {
    const mine = ++round;
    const current = () => mine === round && !signal.aborted;
    clearTimeout(timer);
    try {
      const fresh = await load();
      if (!current()) return;
      data = fresh;
      element.redraw();
      patch(trouble, []);
    } catch (error) {
      if (!current()) return;
      if (!error.status) reportError(error);
      fail(error);
    }
    timer = setTimeout(() => document.hidden || signal.aborted || element.refresh(), every);
  };

  function fail(error) {
    const passing = /unreachable|unavailable|timeout|busy/.test(error.status);
    if (passing && data !== undefined) return patch(trouble, notice("warn", `${sentence(error.message)}. This is what was last known; trying again.`));
    data = undefined;
    patch(trouble, []);
    patch(content, /unauthorized/.test(error.status) ? panel(null, empty("lock", "Not with this token", sentence(error.message))) : problem(error));
  }

  document.addEventListener("visibilitychange", () => document.hidden || element.refresh(), { signal });
  queueMicrotask(element.refresh); // once the caller has the element, which render may use
  return element;
}

/** Returns a signal that aborts with the page's, or when the next is asked for. */
export function successive(signal) {
  let last;
  return () => {
    last?.abort();
    last = new AbortController();
    return AbortSignal.any([signal, last.signal]);
  };
}

export function debounce(run, ms = 200) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(run, ms);
  };
}
