// The view of a query for every group: a tile for each group, and the groups that formed, split, merged or ended.

import { button, card, fill, h, keep, set, write } from "./dom.js";
import { Heading } from "./heading.js";
import { groupLink, toCommunity } from "./links.js";
import { changesOf, groupsOf, store, troubleWith } from "./store.js";
import { Why } from "./why.js";
import { count, groupNumber, number, shortTime } from "./words.js";

const TILES_AT_ONCE = 48;
const MOST_DOTS = 48;
const MOST_EVENTS = 60;
/** How long the tile of a group that has ended stays, to say what became of it. */
const LINGER_MS = 3000;

class Tile {
  size = h("b");
  about = h("span", { class: "about" });
  dots = h("span", { class: "dots", "aria-hidden": "true" });
  endedAt = 0;
  /** @type {Standing | null} */
  drawn = null;

  /**
   * @param {string} id
   * @param {boolean} isFresh Whether it formed while the view was open.
   */
  constructor(id, isFresh) {
    const name = h("span", { class: "name" }, `Group ${groupNumber(id)}`);
    const link = h("a", { href: toCommunity(id) }, name, this.size, this.about, this.dots);
    this.element = h("li", { class: isFresh && "fresh" }, link);
  }

  /** @param {Standing | undefined} standing */
  draw(standing) {
    if (!standing || standing === this.drawn) return;
    this.drawn = standing;
    const { user_count, place_count, seed, merged_into } = standing;
    const fate = merged_into ? `merged into ${groupNumber(merged_into)}` : "ended";
    write(this.size, user_count ? number(user_count) : "–");
    write(this.about, user_count ? `around ${seed} · ${count(place_count, "place")}` : fate);
    if (!user_count) return void set(this.element, { class: "ended" });
    const dots = Math.min(user_count, MOST_DOTS);
    while (this.dots.childElementCount > dots) this.dots.lastElementChild?.remove();
    while (this.dots.childElementCount < dots) this.dots.append(h("i"));
  }
}

/** @implements {View} */
export class GroupsView {
  /** @type {Map<string, Tile>} */
  tiles = new Map();
  most = TILES_AT_ONCE;
  /** The highest number that a group had when the tiles were last drawn. */
  newest = Number.POSITIVE_INFINITY;
  /** @type {Map<string, HTMLElement>} By group and `seq`. */
  entries = new Map();
  /** What the explanation was last made for. */
  explained = "";
  timer = 0;
  shown = h("span", { class: "muted" });
  grid = h("ul", { class: "tiles" });
  more = button("Show more", () => {
    this.most += 4 * TILES_AT_ONCE;
    this.update();
  });
  events = h("ol", { tabindex: 0, "aria-label": "Events, newest first" });
  quiet = h("li", { class: "muted quiet" }, "Groups appear here as they form, split, merge and end.");
  trouble = h("p", { class: "warning" });

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    this.title = id;
    this.heading = new Heading(id, id);
    this.why = Why.ofRegistered(id);
    const tiles = card("groups", "Groups", this.shown, this.grid, this.more);
    const feed = card("flush feed", "What became of them", h("span", { class: "muted" }, "UTC"), this.events);
    this.element = h(
      "article",
      { class: "community" },
      this.heading.element,
      this.trouble,
      this.heading.error,
      h("div", { class: "pair" }, h("div", { class: "stack" }, tiles, this.why.element), feed),
    );
  }

  close() {
    clearTimeout(this.timer);
  }

  update() {
    const groups = groupsOf(this.id).sort((a, b) => b.user_count - a.user_count);
    const query = store.queries?.get(this.id);
    const members = groups.reduce((sum, group) => sum + group.user_count, 0);
    this.heading.describe(query, query?.each_place ? "The groups of each place on its own, among " : "Every group at ");
    this.heading.count([
      [groups.length, "group"],
      [members, query?.each_place ? "membership" : "member"],
    ]);
    const isUnproven = store.status?.unproven?.includes(this.id);
    const doubt = isUnproven ? "The search ran out of budget, so a group may be missing or could be larger." : "";
    write(this.trouble, troubleWith(this.id) ?? doubt);
    this.drawTiles(groups);
    this.drawEvents();

    // An explanation holds the stream up, so it is fetched unasked only when there is no group.
    const explained = `${store.connections} ${groups.length > 0} ${JSON.stringify(query)}`;
    if (store.synced && explained !== this.explained) {
      this.explained = explained;
      this.why.clear();
      if (!groups.length) void this.why.explain();
    }
  }

  /**
   * Draws the largest, in the order of their numbers so that tiles stay where they are.
   * @param {Standing[]} groups The largest comes first.
   */
  drawTiles(groups) {
    const now = performance.now();
    const ids = groups.slice(0, this.most).map((group) => group.query);
    for (const [id, tile] of this.tiles) {
      if (store.standings.get(id)?.user_count !== 0) continue;
      tile.endedAt ||= now;
      if (now < tile.endedAt + LINGER_MS) ids.push(id);
    }
    clearTimeout(this.timer);
    if (ids.length > Math.min(groups.length, this.most)) this.timer = setTimeout(() => this.update(), LINGER_MS / 3);
    ids.sort((a, b) => groupNumber(a) - groupNumber(b));
    this.tiles = new Map(ids.map((id) => [id, this.tiles.get(id) ?? new Tile(id, groupNumber(id) > this.newest)]));
    this.newest = groups.reduce((most, group) => Math.max(most, groupNumber(group.query)), 0);
    for (const [id, tile] of this.tiles) tile.draw(store.standings.get(id));
    keep(
      this.grid,
      [...this.tiles.values()].map((tile) => tile.element),
    );
    this.more.hidden = groups.length <= this.most;
    const part = `The largest ${number(this.most)} of ${number(groups.length)}`;
    write(this.shown, !groups.length ? "None at present" : this.more.hidden ? "A dot for each member" : part);
  }

  drawEvents() {
    const before = this.entries;
    this.entries = new Map();
    for (const change of changesOf(this.id).slice(-MOST_EVENTS).reverse()) {
      const key = `${change.query} ${change.seq}`;
      this.entries.set(key, before.get(key) ?? set(entry(change), { class: before.size > 0 && "fresh" }));
    }
    keep(this.events, this.entries.size ? [...this.entries.values()] : [this.quiet]);
  }
}

/** @param {Change} change A group's first or last. */
function entry({ query, type, at, seed, split_from, merged_into, user_count, users_removed }) {
  const what = h("p", { class: merged_into ? "event merged" : `event ${type}` });
  const group = groupLink(query, "Group");
  if (split_from) fill(what, group, " split from ", groupLink(split_from, "group"));
  else if (merged_into) fill(what, group, " merged into ", groupLink(merged_into, "group"));
  else fill(what, group, type === "formed" ? " formed" : " ended");
  const who = h("span", { class: "muted" }, `${count(user_count || users_removed.length, "member")} around ${seed}`);
  return h("li", {}, h("time", { datetime: at }, shortTime(at)), h("div", {}, what, who));
}
