// The view of a query for every group: a tile for each group, and the groups that formed, split, merged or ended.

import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { QueryHeading } from "../components/heading.js";
import { Why } from "../components/why.js";
import { button, card, h, keep, patch, set, write } from "../dom.js";
import { membersInBrief, toCommunity } from "../links.js";
import { FIRST_AND_LAST, History } from "../state/history.js";
import { followHomes, homeOf } from "../state/homes.js";
import { placeNames } from "../state/names.js";
import { Pending } from "../state/pending.js";
import { riskOf } from "../state/risks.js";
import { groupsOf, store, troubleWith } from "../state/store.js";
import { count, groupNumber, number } from "../words.js";

const TILES_AT_ONCE = 48;
const MOST_DOTS = 48;
/** How long the tile of a group that has ended stays, to say what became of it. */
const LINGER_MS = 3000;

class Tile {
  size = h("b");
  about = h("span", { class: "about" });
  dots = h("span", { class: "dots", "aria-hidden": "true" });
  endedAt = 0;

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
    if (!standing) return;
    const { query, user_count, users, places, merged_into } = standing;
    const fate = merged_into ? `merged into ${groupNumber(merged_into)}` : "ended";
    const home = homeOf(standing);
    const where = home === undefined ? count(places.length, "place") : placeNames.element(home);
    write(this.size, user_count ? number(user_count) : "–");
    patch(this.about, ...(user_count ? [...membersInBrief(users, 1), h("br"), where] : [fate]));
    if (!user_count) return void set(this.element, { class: "ended" });
    const dots = Math.min(user_count, MOST_DOTS);
    while (this.dots.childElementCount > dots) this.dots.lastElementChild?.remove();
    while (this.dots.childElementCount < dots) this.dots.append(h("i"));
    const risk = riskOf(query);
    const lost = Math.ceil((dots * (risk?.would_lose ?? 0)) / user_count);
    this.element.classList.toggle("risk", risk !== undefined);
    set(this.element, {
      title: risk && `At risk: it would lose ${number(risk.would_lose)} of ${count(user_count, "member")}`,
    });
    for (const [at, dot] of [...this.dots.children].entries()) dot.classList.toggle("lost", at >= dots - lost);
  }
}

/** @implements {View} */
export class GroupsView {
  /** @type {Map<string, Tile>} */
  tiles = new Map();
  most = TILES_AT_ONCE;
  /** The highest number that a group had when the tiles were last drawn. */
  newest = Number.POSITIVE_INFINITY;
  /** What the explanation was last made for. */
  explained = "";
  timer = 0;
  shown = h("span", { class: "muted" });
  grid = h("ul", { class: "tiles" });
  more = button("Show more", () => {
    this.most += 4 * TILES_AT_ONCE;
    this.update();
  });
  trouble = h("p", { class: "warning" });
  pending = new Pending();

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    this.title = id;
    this.heading = new QueryHeading(id, id, () => [
      csv("Groups", id, "v1/communities", { query: id }),
      csv("Changes", id, "v1/history", { query: id }),
    ]);
    this.why = Why.ofRegistered(id, id);
    const tiles = card("groups", "Groups", this.shown, this.grid, this.more);
    this.feed = new Feed("What became of them", new History({ query: id, type: FIRST_AND_LAST }));
    this.element = h(
      "article",
      { class: "community" },
      this.heading.element,
      this.trouble,
      this.heading.error,
      h("div", { class: "pair" }, h("div", { class: "stack" }, tiles, this.why.element), this.feed.element),
    );
  }

  close() {
    for (const part of [this.feed, this.pending, this.why.refresher]) part.close();
    clearTimeout(this.timer);
  }

  update() {
    followHomes();
    this.pending.update(this.id);
    const groups = groupsOf(this.id).sort((a, b) => b.user_count - a.user_count);
    const query = store.queries?.get(this.id);
    const members = groups.reduce((sum, group) => sum + group.user_count, 0);
    const atRisk = groups.filter((group) => riskOf(group.query)).length;
    this.heading.describe(query, (places) => [
      query?.each_place ? "The groups of each place on its own, among " : "Every group at ",
      places,
    ]);
    this.heading.count([
      [groups.length, "group"],
      [members, query?.each_place ? "membership" : "member"],
      atRisk > 0 && [atRisk, "at risk"],
    ]);
    const isUnproven = store.status?.unproven?.includes(this.id);
    const doubt = isUnproven ? "The search was cut short, so a group may be missing or could be larger." : "";
    write(this.trouble, troubleWith(this.id) ?? this.pending.inWords() ?? doubt);
    this.drawTiles(groups);
    this.feed.draw("Groups appear here as they form, split, merge and end.");

    // An explanation is a search, so it is fetched unasked only when there is no group.
    const explained = `${store.connections} ${groups.length > 0} ${JSON.stringify(query)}`;
    if (store.synced && explained !== this.explained) {
      this.explained = explained;
      this.why.clear();
      if (!groups.length) void this.why.explain();
    }
    this.why.refresher.update();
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
    write(
      this.shown,
      !groups.length ? "None at present" : this.more.hidden ? "A dot for each member; hollow ones could go" : part,
    );
  }
}
