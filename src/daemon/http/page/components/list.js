// The list of queries, each with its groups under it. Only rows that are on screen are kept current, so its length costs little.

import { Steps } from "../charts/chart.js";
import { button, fill, h, keep, paced, patch, set, write } from "../dom.js";
import { membersInBrief, toCommunity } from "../links.js";
import { findByName, placeNames, userNames } from "../state/names.js";
import { riskOf } from "../state/risks.js";
import { recentSizes } from "../state/sizes.js";
import { communities, isEveryGroup, store, troubleWith } from "../state/store.js";
import { count, groupNumber, number, placesOf } from "../words.js";
import { typedGroupNumber } from "./search.js";

/** The filter looks for the communities of this many customers, and as many stores, that match it. */
const MOST_MATCHES = 1000;
const ROWS_AT_ONCE = 200;
/** A query shows this many of its groups until more are asked for. */
const FIRST_GROUPS = 8;
/** How long groups that form and end wait to move the rows, and how long while the pointer is among them. */
const REARRANGE_MS = 500;
const REARRANGE_UNDER_POINTER_MS = 3000;

/** @param {string} id */
const sizeOf = (id) => (isEveryGroup(id) ? store.groups.get(id)?.size : store.standings.get(id)?.user_count) ?? 0;
/** @param {string} id */
const changedAt = (id) => Date.parse(store.standings.get(id)?.at ?? "") || 0;

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** @type {Record<string, (id: string) => number>} What each order ranks by, the highest first. Ties go by name. */
const ORDERS = {
  Name: () => 0,
  Largest: sizeOf,
  Latest: changedAt,
  "At risk": (id) => riskOf(id)?.would_lose ?? 0,
};

/**
 * @param {string[]} ids
 * @param {((id: string) => number) | undefined} rank
 * @param {boolean} areGroups If so, their numbers stand for their names, which is far quicker.
 */
function ordered(ids, rank, areGroups) {
  const ranked = ids.map((id) => ({ id, rank: rank?.(id) ?? 0, number: areGroups ? groupNumber(id) : 0 }));
  return ranked.sort((a, b) => b.rank - a.rank || a.number - b.number || byName(a.id, b.id)).map((it) => it.id);
}

class Row {
  about = h("span", { class: "about" });
  steps = new Steps();
  size = h("span", { class: "size" });

  /**
   * @param {string} id
   * @param {boolean} isGroup
   */
  constructor(id, isGroup) {
    this.id = id;
    this.isGroup = isGroup;
    const name = h("span", { class: "name" }, isGroup ? `Group ${groupNumber(id)}` : id);
    this.link = h("a", { href: toCommunity(id), tabindex: -1 }, name, this.about, this.steps.element, this.size);
    this.element = h("li", { class: isGroup && "group" }, this.link);
  }

  update() {
    const [query, trouble, size] = [store.queries?.get(this.id), troubleWith(this.id), sizeOf(this.id)];
    const ofGroups = isEveryGroup(this.id);
    const standing = store.standings.get(this.id);
    const seed = query?.user;
    const who = ofGroups ? "every group" : seed !== undefined && userNames.element(seed);
    let about = [who, query && ` · ${placesOf(query, 3, (id) => placeNames.of(id))}`];
    if (this.isGroup)
      about = size ? membersInBrief(standing?.users ?? []) : [standing?.merged_into ? "merged" : "ended"];
    patch(this.about, ...(trouble ? [trouble] : about));
    write(this.size, ofGroups ? count(size, "group") : size ? number(size) : "–");
    set(this.size, { title: !ofGroups && `${count(size, "member")}${riskOf(this.id) ? ", at risk" : ""}` });
    set(this.link, { class: trouble ? "trouble" : ofGroups ? "every" : size ? riskOf(this.id) && "risk" : "empty" });
    if (!ofGroups) this.steps.draw(recentSizes(this.id));
  }
}

export class List {
  /** @type {Row[]} */
  rows = [];
  /** @type {Map<Element, Row>} */
  onScreen = new Map();
  /** @type {{users: Set<string>, places: Set<string>} | null} Those whose names match the filter. */
  named = null;
  /** Whether more match than could be looked for. */
  isCutShort = false;
  most = ROWS_AT_ONCE;
  selected = "";
  /** @type {Map<string, Query> | null} */
  arrangedFor = null;
  arranged = { groupsVersion: 0, viewed: "", at: 0 };
  timer = 0;
  /** @type {Map<string, {most: number, element: HTMLElement}>} For each query, how many groups it shows, and the row that shows more. */
  unfolded = new Map();

  home = h("a", { class: "home", href: "#/" }, "Overview");
  filter = h("input", { type: "search", placeholder: "Name or member", "aria-label": "Filter the queries" });
  order = h("select", { "aria-label": "Order" }, ...Object.keys(ORDERS).map((name) => h("option", {}, name)));
  summary = h("p", { class: "summary" });
  items = h("ul");
  more = button("Show more", () => this.arrange(this.most + ROWS_AT_ONCE), { hidden: true });
  scroller = h("div", { class: "rows" }, this.items, this.more);
  watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      const row = isIntersecting && this.rows.find((row) => row.element === target);
      if (row) this.onScreen.set(target, row);
      else this.onScreen.delete(target);
    }
    this.update();
  });

  /** @param {HTMLElement} parent */
  constructor(parent) {
    const tools = h("div", { class: "tools" }, this.filter, this.order);
    fill(parent, this.home, tools, this.summary, this.scroller);
    const findNamed = paced(300, () => this.findNamed());
    this.filter.addEventListener("input", () => {
      this.named = null;
      this.startOver();
      findNamed();
    });
    this.order.addEventListener("change", () => this.startOver());
    parent.addEventListener("keydown", (event) => this.step(event));
  }

  /** For another filter or order, whose first rows are the ones to see. */
  startOver() {
    this.unfolded.clear();
    this.arrange(ROWS_AT_ONCE);
    this.scroller.scrollTo(0, 0);
  }

  async findNamed() {
    const text = this.filter.value.trim();
    /** @type {(kind: "users" | "places") => Promise<Set<string>>} */
    const ask = async (kind) => {
      const found = text ? await findByName(kind, text, MOST_MATCHES).catch(() => null) : null;
      this.isCutShort ||= found !== null && found.total > found.matches.length;
      return new Set(found?.matches.map((it) => it.id));
    };
    this.isCutShort = false;
    const [users, places] = await Promise.all([ask("users"), ask("places")]);
    if (text !== this.filter.value.trim()) return;
    this.named = text ? { users, places } : null;
    this.arrange(this.most);
  }

  /** The communities that now hold a user or place that the filter names. */
  holders() {
    if (!this.named) return [];
    const { users, places } = this.named;
    return communities((it) => it.users.some((id) => users.has(id)) || it.places.some((id) => places.has(id)));
  }

  /** @param {KeyboardEvent} event */
  step(event) {
    const at = this.rows.findIndex((row) => row.link === event.target);
    if (at < 0 && !(event.target === this.filter && event.key === "ArrowDown")) return;
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: this.rows.length - 1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    (to < 0 ? this.filter : this.rows[to]?.link)?.focus();
  }

  /**
   * Chooses and orders the rows. Changes of size do not call it, or rows would move from under the pointer.
   * @param {number} most
   */
  arrange(most) {
    const text = this.filter.value.trim().toLowerCase();
    const ids = [...new Set([...(store.queries?.keys() ?? []), ...Object.keys(store.status?.suspended ?? {})])];
    const order = ORDERS[this.order.value];
    const holding = new Set(this.holders().map((it) => it.query));
    /** @type {(id: string, words: string[]) => boolean} */
    const fits = (id, words) => holding.has(id) || [id, ...words].some((it) => it.toLowerCase().includes(text));
    /** @type {Map<string, string[]>} Each query that matches, or has groups that do, with those groups. */
    const matches = new Map();
    for (const id of ids) {
      const { user = "", keywords = [], places = [] } = store.queries?.get(id) ?? {};
      const isMatch = fits(id, [user, ...keywords, ...places]);
      const all = [...(store.groups.get(id) ?? [])];
      const groups = isMatch
        ? all
        : all.filter((group) => fits(group, []) || groupNumber(group) === typedGroupNumber(text));
      if (isMatch || groups.length) matches.set(id, groups);
    }
    const queries = ordered([...matches.keys()], order, false).sort(
      (a, b) => Number(isEveryGroup(b)) - Number(isEveryGroup(a)),
    );

    const before = new Map(this.rows.map((row) => [row.id, row]));
    const focused = document.activeElement;
    /** @type {HTMLElement[]} */
    const elements = [];
    /** @type {(id: string, isGroup: boolean) => void} */
    const add = (id, isGroup) => {
      const row = before.get(id) ?? new Row(id, isGroup);
      if (!before.delete(id)) this.watcher.observe(row.element);
      this.rows.push(row);
      elements.push(row.element);
    };
    this.most = most;
    this.rows = [];
    for (const id of queries.slice(0, most)) {
      add(id, false);
      const groups = ordered(matches.get(id) ?? [], order, true);
      if (!groups.length) continue;
      const fold = this.foldOf(id);
      const shown = groups.filter((group, at) => at < fold.most || group === store.viewed);
      for (const group of shown) add(group, true);
      if (shown.length === groups.length) continue;
      write(/** @type {Element} */ (fold.element.firstChild), count(groups.length - shown.length, "more group"));
      elements.push(fold.element);
    }
    for (const { element } of before.values()) {
      this.watcher.unobserve(element);
      this.onScreen.delete(element);
    }
    keep(this.items, elements);
    this.rows.find((row) => row.link === focused)?.link.focus({ preventScroll: true });
    this.arranged = { groupsVersion: store.groupsVersion, viewed: store.viewed, at: performance.now() };
    this.more.hidden = matches.size <= most;
    const all = count(ids.length, "query", "queries");
    const groups = [...matches.values()].reduce((sum, groups) => sum + groups.length, 0);
    const found = `${number(matches.size)} of ${all}${groups ? `, and ${count(groups, "group")}` : ""}`;
    write(
      this.summary,
      text ? `${found}${this.isCutShort ? ". Too many names match to show all; type more." : ""}` : all,
    );
    this.select(this.selected);
  }

  /** @param {string} id */
  foldOf(id) {
    const fold = this.unfolded.get(id) ?? { most: FIRST_GROUPS, element: h("li", { class: "group" }) };
    const showMore = () => {
      fold.most += ROWS_AT_ONCE;
      this.arrange(this.most);
    };
    if (!this.unfolded.has(id)) fold.element.append(button("", showMore, { class: "link" }));
    this.unfolded.set(id, fold);
    return fold;
  }

  /**
   * The list is one stop for the Tab key, and arrows move within it.
   * @param {string} id
   */
  select(id) {
    const chosen = this.rows.find((row) => row.id === id);
    if (chosen && id !== this.selected && !this.onScreen.has(chosen.element)) {
      chosen.element.scrollIntoView({ block: "nearest" });
    }
    this.selected = id;
    for (const row of this.rows) {
      set(row.link, { "aria-current": row === chosen && "page", tabindex: row === (chosen ?? this.rows[0]) ? 0 : -1 });
    }
  }

  update() {
    const { groupsVersion, viewed, at } = this.arranged;
    const lacksViewed = viewed !== store.viewed && !this.rows.some((row) => row.id === store.viewed);
    const pause = this.items.matches(":hover") ? REARRANGE_UNDER_POINTER_MS : REARRANGE_MS;
    const isDue = groupsVersion !== store.groupsVersion && performance.now() >= at + pause;
    clearTimeout(this.timer);
    if (this.arrangedFor !== store.queries || lacksViewed || isDue) {
      this.arrangedFor = store.queries;
      this.arrange(this.most);
    } else if (groupsVersion !== store.groupsVersion) {
      this.timer = setTimeout(() => this.update(), REARRANGE_MS);
    }
    for (const row of this.onScreen.values()) row.update();
  }
}
