// The list of queries. Only rows that are on screen are kept current, so its length costs little.

import { get } from "./api.js";
import { Steps } from "./chart.js";
import { button, fill, h, paced, set, write } from "./dom.js";
import { toCommunity } from "./links.js";
import { sizesOf, store, troubleWith } from "./store.js";
import { count, number, some } from "./words.js";

const ROWS_AT_ONCE = 200;

/** @param {string} id */
const sizeOf = (id) => store.standings.get(id)?.user_count ?? 0;
/** @param {string} id */
const changedAt = (id) => Date.parse(store.standings.get(id)?.at ?? "") || 0;

/** @type {Record<string, (a: string, b: string) => number>} */
const ORDERS = {
  Name: new Intl.Collator("en", { numeric: true }).compare,
  Largest: (a, b) => sizeOf(b) - sizeOf(a),
  Latest: (a, b) => changedAt(b) - changedAt(a),
};

class Row {
  about = h("span", { class: "about" });
  steps = new Steps();
  size = h("span", { class: "size" });

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    const name = h("span", { class: "name" }, id);
    this.link = h("a", { href: toCommunity(id), tabindex: -1 }, name, this.about, this.steps.element, this.size);
    this.element = h("li", {}, this.link);
  }

  update() {
    const [query, trouble, size] = [store.queries?.get(this.id), troubleWith(this.id), sizeOf(this.id)];
    write(this.about, trouble ?? (query ? `${query.user} · ${some(query.keywords, 3)}` : ""));
    write(this.size, size ? number(size) : "–");
    set(this.size, { title: count(size, "member") });
    set(this.link, { class: trouble ? "trouble" : size ? null : "empty" });
    this.steps.draw(sizesOf(this.id));
  }
}

export class List {
  /** @type {Row[]} */
  rows = [];
  /** @type {Map<Element, Row>} */
  onScreen = new Map();
  /** The queries whose communities hold the user or place that the filter names. */
  holding = new Set([""]);
  most = ROWS_AT_ONCE;
  selected = "";
  /** @type {Map<string, Query> | null} */
  arrangedFor = null;

  filter = h("input", { type: "search", placeholder: "Name or member", "aria-label": "Filter the queries" });
  order = h("select", { "aria-label": "Order" }, ...Object.keys(ORDERS).map((name) => h("option", {}, name)));
  summary = h("p", { class: "summary" });
  items = h("ul");
  more = button("Show more", () => this.arrange(this.most + ROWS_AT_ONCE), { hidden: true });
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
    fill(parent, tools, this.summary, h("div", { class: "rows" }, this.items, this.more));
    const findHolders = paced(300, () => this.findHolders());
    this.filter.addEventListener("input", () => {
      this.holding.clear();
      this.arrange(ROWS_AT_ONCE);
      findHolders();
    });
    this.order.addEventListener("change", () => this.arrange(ROWS_AT_ONCE));
    parent.addEventListener("keydown", (event) => this.step(event));
  }

  async findHolders() {
    const text = this.filter.value.trim();
    /** @type {(kind: string) => Promise<{communities: Answer[]}>} */
    const ask = (kind) => get("v1/communities", { [kind]: text, limit: 1000 }).catch(() => ({ communities: [] }));
    const pages = text ? await Promise.all([ask("user"), ask("place")]) : [];
    this.holding = new Set(pages.flatMap((page) => page.communities.map((answer) => answer.query)));
    if (this.holding.size && text === this.filter.value.trim()) this.arrange(this.most);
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
    const matches = ids.filter((id) => {
      const { user = "", keywords = [] } = store.queries?.get(id) ?? {};
      return this.holding.has(id) || [id, user, ...keywords].some((word) => word.toLowerCase().includes(text));
    });
    const before = new Map(this.rows.map((row) => [row.id, row]));
    const focused = document.activeElement;
    this.most = most;
    this.rows = matches
      .sort(ORDERS[this.order.value])
      .slice(0, most)
      .map((id) => before.get(id) ?? new Row(id));
    this.watcher.disconnect();
    this.onScreen.clear();
    fill(this.items, ...this.rows.map((row) => row.element));
    for (const row of this.rows) this.watcher.observe(row.element);
    this.rows.find((row) => row.link === focused)?.link.focus();
    this.more.hidden = matches.length <= most;
    const all = count(ids.length, "query", "queries");
    write(this.summary, text ? `${number(matches.length)} of ${all}` : all);
    this.select(this.selected);
  }

  /**
   * The list is one stop for the Tab key, and arrows move within it.
   * @param {string} id
   */
  select(id) {
    const chosen = this.rows.find((row) => row.id === id);
    if (chosen && id !== this.selected && !this.onScreen.has(chosen.element)) {
      chosen.element.scrollIntoView({ block: "center" });
    }
    this.selected = id;
    for (const row of this.rows) {
      set(row.link, { "aria-current": row === chosen && "page", tabindex: row === (chosen ?? this.rows[0]) ? 0 : -1 });
    }
  }

  update() {
    if (this.arrangedFor !== store.queries) {
      this.arrangedFor = store.queries;
      this.arrange(this.most);
    }
    for (const row of this.onScreen.values()) row.update();
  }
}
