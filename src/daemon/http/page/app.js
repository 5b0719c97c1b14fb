// Starts the page: the header, the list, signing in, and the view that the address names.

import { List } from "./components/list.js";
import { Search } from "./components/search.js";
import { fill, h, paced, set, write } from "./dom.js";
import { here } from "./links.js";
import { hasToken, useToken } from "./state/api.js";
import { placeNames, userNames } from "./state/names.js";
import { watchRisks } from "./state/risks.js";
import { connect, isEveryGroup, store, troubleWith } from "./state/store.js";
import { BuilderView } from "./views/builder.js";
import { CommunityView } from "./views/community.js";
import { CustomerView } from "./views/customer.js";
import { GroupsView } from "./views/groups.js";
import { Overview } from "./views/overview.js";
import { PlaceView } from "./views/place.js";
import { count, longTime, number, queryOfGroup, sentence } from "./words.js";

const RENDER_PAUSE_MS = 200;
/** Fewer records than this are a moment's work, and not worth a mention. */
const NOTABLE_LAG = 10_000;
/** @type {[string, string]} */
const BUILD = ["Build a query", "#/new"];
const WIDE = matchMedia("(min-width: 50rem)");

/** @param {string} selector */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const main = find("#view");
const list = new List(find("#queries"));
/** @type {{key: string, view: View | null, connection: number}} */
const current = { key: "", view: null, connection: 0 };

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
  if (name === "new") return [location.hash, () => new BuilderView(query)];
  if (name === "community") return viewOf(id);
  if (name === "store" && id) return [`store ${id}`, () => new PlaceView(id)];
  if (name === "customer" && id) return [`customer ${id}`, () => new CustomerView(id)];
  if (store.queries.size) return ["overview", () => new Overview()];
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
  return [`no ${id}`, () => message("No such query", `No query has the id ${id}.`, BUILD)];
}

function drawHeader() {
  const { status, reachable, synced } = store;
  const isLive = reachable && synced && status?.ready;
  const phase = status?.ready || !status ? "connecting" : status.problem ? "no broker" : status.phase;
  const state = isLive ? "Live" : !reachable ? "Reconnecting" : phase.replace("_", " ");
  write(set(find("#connection"), { class: isLive ? "pill live" : reachable ? "pill" : "pill lost" }), state);
  const lag = status && status.lag >= NOTABLE_LAG ? ` · ${count(status.lag, "record")} behind` : "";
  write(find("#clock"), status?.clock ? `${longTime(status.clock)}${lag}` : status ? "No check-ins yet" : "");
  const troubled = Object.keys({ ...status?.suspended, ...status?.failing }).length;
  const notices = [
    !reachable && "The daemon cannot be reached. What is shown may be out of date, and catches up when it is back.",
    reachable && status?.problem && `The daemon is waiting: ${sentence(status.problem)}`,
    status?.complete_from && `Visits up to ${longTime(status.complete_from)} may be missing.`,
    troubled > 0 && `Suspended or failing queries: ${number(troubled)}. The list marks them.`,
  ];
  const notice = notices.filter(Boolean).join(" ");
  write(set(find("#notice"), { hidden: !notice }), notice);
}

function render() {
  drawHeader();
  const { name, id } = here();
  store.viewed = name === "community" ? id : "";
  if (current.connection !== store.connections) {
    current.connection = store.connections;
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
    set(list.home, { "aria-current": key === "overview" && "page" });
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

addEventListener("hashchange", () => {
  render();
  main.scrollTo(0, 0);
  // Someone who walks the list by keyboard stays in it, while it is on screen.
  if (!WIDE.matches || !find("#queries").contains(document.activeElement)) main.focus();
});
connect(paced(RENDER_PAUSE_MS, render), signIn);
new Search(find("#search"));
void watchRisks();
