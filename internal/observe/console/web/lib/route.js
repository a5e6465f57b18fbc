// A page's address is a fragment, such as #/locations/home%2Fkitchen/facts. Names
// are escaped into it, so a link that is made here can lead nowhere else.
import { h } from "./dom.js";

export const href = (...path) => "#/" + path.map((level) => encodeURIComponent(String(level).toWellFormed())).join("/");
export const go = (...path) => { location.hash = href(...path); };
export const link = (text, ...path) => h("a", { href: href(...path) }, text);

export function currentPath() {
  try {
    return location.hash.split("/").slice(1).map(decodeURIComponent);
  } catch {
    return ["unknown"];
  }
}

export const traceLink = (correlator) => correlator && link("Trace", "traces", correlator);

/** A link to the page of whatever has an address, if it has a page. */
export function addressLink(address) {
  const [, kind, name] = address.match(/^(location|robot|service\/bridges)\/(.+)/s) ?? [];
  if (kind === "location") return link(address, "locations", name);
  if (kind === "robot") return link(address, "line", name);
  return kind ? link(address, "bridges") : address;
}
