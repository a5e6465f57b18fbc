// Everything on a page is built here, from elements and text nodes. A string is
// always text: nothing in the console parses markup.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit", "onkeydown", "onpointermove", "onpointerleave"];

/** h("td.number", {title: "..."}, ...children). Children may be nested, and false or null for none. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag || "div"), classes, rest);
}

/** As h, for the elements of a drawing. */
export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElementNS(SVG, tag), classes, rest);
}

function fill(element, classes, rest) {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value == null) continue;
    if (name === "class") classes.push(value);
    else if (name === "style") Object.entries(value).forEach(([key, v]) => element.style.setProperty(key, v));
    else if (HANDLERS.includes(name)) element[name] = value;
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.setAttribute("class", classes.join(" "));
  element.append(...nodes(rest));
  return element;
}

function nodes(children) {
  return [children].flat(Infinity).filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(String(child))));
}

/** Replaces what an element holds. */
export function put(parent, ...children) {
  parent.replaceChildren(...nodes(children));
}

/**
 * As put, but keeps the elements that stay, and with them the focus, the selection and what is unfolded.
 * Elements with a data-key are told apart by it, so that a button under the pointer never becomes another row's.
 */
export function patch(parent, children) {
  const wanted = nodes(children);
  const keyed = new Map([...parent.children].filter(keyOf).map((child) => [keyOf(child), child]));
  const keys = new Set(wanted.map(keyOf));
  keyed.forEach((child, key) => keys.has(key) || child.remove());

  let at = parent.firstChild;
  for (const next of wanted) {
    const old = keyOf(next) ? keyed.get(keyOf(next)) : !keyOf(at) && at;
    keyed.delete(keyOf(next));
    const kept = old?.nodeName === next.nodeName ? morph(old, next) : next;
    if (kept === at) at = at.nextSibling;
    else if (old && old === at) {
      at = at.nextSibling;
      old.replaceWith(kept);
    } else parent.insertBefore(kept, at);
  }
  while (at) {
    const stale = at;
    at = at.nextSibling;
    stale.remove();
  }
}

const keyOf = (node) => node?.dataset?.key;

function morph(old, next) {
  if (old === next) return old;
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== next.data) old.data = next.data;
    return old;
  }
  for (const name of new Set([...old.getAttributeNames(), ...next.getAttributeNames()])) {
    const value = next.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else if (name === "style") old.style.cssText = next.style.cssText;
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = next[name];
  patch(old, [...next.childNodes]);
  return old;
}
