// Starts the page: the header, the list, signing in, and the view that the address names.

import { here } from "./address.js";
import { drawHeader, find } from "./components/header.js";
import { List } from "./components/list.js";
import { Search } from "./components/search.js";
import { fill, h, paced, set, write } from "./dom.js";
import { forgetToken, hasToken, useToken } from "./state/api.js";
import { placeNames, userNames } from "./state/names.js";
import { watchRisks } from "./state/risks.js";
import { changed, connect, isEveryGroup, store, troubleWith } from "./state/store.js";
import { BuilderView } from "./views/builder.js";
import { CommunityView } from "./views/community.js";
import { CustomerView } from "./views/customer.js";
import { DeletedView } from "./views/deleted.js";
import { GroupsView } from "./views/groups.js";
import { Overview } from "./views/overview.js";
import { PlaceView } from "./views/place.js";
import { queryOfGroup } from "./words.js";

const RENDER_PAUSE_MS = 200;

/** @type {[string, string]} */
const BUILD = ["Build a query", "#/new"];
const WIDE = matchMedia("(min-width: 50rem)");

const main = find("#view");
const list = new List(find("#queries"));
/** @type {{key: string, view: View | null, namesOf: string, navigations: number}} */
const current = { key: "", view: null, namesOf: "", navigations: 0 };

/**
 * @param {string} title
 * @param {string} text
 * @param {[label: string, href: string]} [offer]
 * @returns {View}
 */
function message(title, text, offer) {
  const start = offer && h("a", { class: "button primary", href: offer[1] }, offer[0]);
  const icon = h("img", { src: "page/icon.svg", alt: "", width: 56, height: 56 });
  return { title, element: h("div", { class: "message" }, icon, h("h1", {}, title), h("p", {}, text), start) };
}

/** @returns {[key: string, open: () => View]} */
function wantedView() {
  const { name, id, query } = here();
  if (!store.queries || !store.connections) {
    return ["waiting", () => message("Waiting for the daemon", "This page fills in by itself once it has caught up.")];
  }
  // These views write their state to the address, and read it only as they open.
  const visit = `${name} ${current.navigations}`;
  if (name === "new") return [visit, () => new BuilderView("", query)];
  if (name === "edit" && id) return [visit, () => new BuilderView(id, query)];
  if (name === "community") return viewOf(id);
  if (name === "store" && id) return [visit, () => new PlaceView(id)];
  if (name === "customer" && id) return [`customer ${id}`, () => new CustomerView(id)];
  if (store.queries.size) return [`overview ${visit}`, () => new Overview()];
  const intro = "Pick a kind of place, and watch its groups of regulars form, change and end.";
  return ["start", () => message("Watch groups of regulars", intro, BUILD)];
}

/**
 * @param {string} id
 * @returns {[key: string, open: () => View]}
 */
function viewOf(id) {
  if (isEveryGroup(id)) return [`groups ${id}`, () => new GroupsView(id)];
  if (store.queries?.has(id) || troubleWith(id)) return [`community ${id}`, () => new CommunityView(id, id)];
  const parent = queryOfGroup(id);
  if (parent !== undefined) return [`group ${id}`, () => new CommunityView(id, parent)];
  return [`no ${id}`, () => new DeletedView(id)];
}

function render() {
  drawHeader();
  const { name, id } = here();
  store.viewed = name === "community" ? id : "";
  const namesOf = `${store.connections} ${store.status?.network_version}`;
  if (current.namesOf !== namesOf) {
    current.namesOf = namesOf;
    for (const names of [userNames, placeNames]) names.expire();
  }
  // On a narrow screen the list is a view of its own.
  document.body.dataset.view = name === "queries" ? "list" : "main";
  list.update();
  const [key, open] = wantedView();
  if (key !== current.key) {
    current.view?.close?.();
    const view = open();
    Object.assign(current, { key, view });
    fill(main, view.element);
    list.select(store.viewed);
    set(list.home, { "aria-current": key.startsWith("overview") && "page" });
  }
  current.view?.update?.();
  const title = `${current.view?.title} · regulars`;
  if (document.title !== title) document.title = title;
}

/** @returns {Promise<void>} */
function signIn() {
  const dialog = /** @type {HTMLDialogElement} */ (find("#sign-in"));
  const input = /** @type {HTMLInputElement} */ (find("#sign-in input"));
  write(find("#sign-in .error"), hasToken() ? "The daemon does not know that token." : "");
  input.value = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve();
    dialog.onsubmit = (event) => {
      event.preventDefault();
      useToken(input.value.trim());
      dialog.close();
    };
  });
}

document.addEventListener("visibilitychange", () => changed());
find("#sign-out").addEventListener("click", () => {
  forgetToken();
  location.reload();
});
addEventListener("hashchange", () => {
  current.navigations += 1;
  render();
  main.scrollTo(0, 0);
  // Someone who walks the list by keyboard stays in it, while it is on screen.
  if (!WIDE.matches || !find("#queries").contains(document.activeElement)) main.focus();
});
connect(paced(RENDER_PAUSE_MS, render), signIn);
new Search(find("#search"));
void watchRisks();
