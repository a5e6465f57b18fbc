// What is around every page: the menu, and the choice of page.
import { may, session } from "./lib/api.js";
import { h, patch, put } from "./lib/dom.js";
import { button } from "./lib/forms.js";
import { icon } from "./lib/icons.js";
import { successive } from "./lib/live.js";
import { currentPath, href } from "./lib/route.js";
import { empty, heading, linkButton, panel } from "./lib/widgets.js";
import { aktorsPage } from "./pages/aktors.js";
import { behavioursPage } from "./pages/behaviours.js";
import { bridgesPage } from "./pages/bridges.js";
import { clusterPage } from "./pages/cluster.js";
import { eventsPage } from "./pages/events.js";
import { itemPage } from "./pages/item.js";
import { linePage } from "./pages/line.js";
import { locationsPage } from "./pages/locations.js";
import { outboxPage } from "./pages/outbox.js";
import { tracesPage } from "./pages/traces.js";

// A page is a function of a signal, which aborts when the user leaves, and of the rest of its path.
// Its roles are those that may see it besides system.
const SECTIONS = [
  { path: "cluster", title: "Cluster", page: clusterPage, roles: ["operator"] },
  { path: "locations", title: "Locations", page: locationsPage, roles: ["operator"] },
  { path: "events", title: "Live events", page: eventsPage, roles: ["operator", "aktor", "device"] },
  { path: "traces", title: "Traces", page: tracesPage, roles: ["operator"] },
  { path: "outbox", title: "Outbox", page: outboxPage, roles: ["operator"] },
  { path: "aktors", title: "Aktors", page: aktorsPage, roles: ["operator", "aktor"] },
  { path: "behaviours", title: "Behaviours", page: behavioursPage, roles: ["operator"] },
  { path: "line", title: "Assembly line", page: linePage, roles: ["operator"] },
  { path: "items", under: "line", page: itemPage, roles: ["operator"] },
  { path: "bridges", title: "Bridges", page: bridgesPage, roles: ["operator"] },
];

const THEME = "troupe.theme";
const root = document.documentElement;
root.dataset.theme = localStorage.getItem(THEME) ?? "";

/** Going back to the system's own theme forgets the choice, so the console follows the system again. */
function switchTheme() {
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  localStorage.setItem(THEME, root.dataset.theme = root.dataset.theme === other ? "" : other);
}

export function shell(signal, signOut) {
  const offered = SECTIONS.filter((section) => section.title && may(...section.roles));
  const menu = h("nav.menu", { "aria-label": "Pages" });
  const main = h("main.stack", { tabindex: -1 });
  const unfold = (open) => opener.setAttribute("aria-expanded", side.classList.toggle("open", open));
  const opener = button(icon("menu"), () => unfold(), "quiet opener", "Menu");
  const side = h("aside",
    h(".brand", h("img", { src: "icon.svg", alt: "" }), "Troupe", opener),
    menu,
    h("footer",
      h(".who", h("strong", session.caller.id), h("small", `role: ${session.caller.role}`)),
      button(icon("theme"), switchTheme, "quiet", "Switch between light and dark"),
      button(icon("leave"), signOut, "quiet", session.token ? "Sign out" : "Sign in with a token")));

  const nextPage = successive(signal);
  function show() {
    const [first, ...rest] = currentPath();
    const section = first ? SECTIONS.find(({ path }) => path === first) : offered[0];
    patch(menu, offered.map(({ path, title }) =>
      h("a", { href: href(path), "aria-current": path === (section?.under ?? section?.path) && "page" }, icon(path), title)));
    unfold(false);
    const page = section && may(...section.roles) ? section.page : () => noPage(section);
    put(main, page(nextPage(), ...rest));
  }
  addEventListener("hashchange", () => {
    document.querySelector("dialog")?.close();
    show();
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, { signal });
  show();
  return h(".shell", button("Skip to the page", () => main.focus(), "skip"), side, main);
}

function noPage(section) {
  const action = linkButton("Go to the start", []);
  return section
    ? [heading("Not with this token"), panel(null, empty("lock", `This page needs the role ${section.roles[0] ?? "system"}`, "Sign out, and sign in with a token that has it.", { action }))]
    : [heading("No such page"), panel(null, empty("search", "There is nothing at this address", "Choose a page from the menu.", { action }))];
}
