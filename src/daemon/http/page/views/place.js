// The view of one store: its groups, where it is, and the groups that came and went.

import { StreetMap } from "../charts/map.js";
import { largestFirst, NAME, RISK, SIZE, when } from "../components/columns.js";
import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { Heading } from "../components/heading.js";
import { Scope } from "../components/scope.js";
import { numbers, Table } from "../components/table.js";
import { card, h, write } from "../dom.js";
import { links, storeLink, toStore } from "../links.js";
import { Details } from "../state/details.js";
import { FIRST_AND_LAST, History } from "../state/history.js";
import { areHomesKnown, followHomes, homeFirst, homeOf } from "../state/homes.js";
import { placeNames } from "../state/names.js";
import { riskOf } from "../state/risks.js";
import { changed, communities, store } from "../state/store.js";
import { count } from "../words.js";

/** @implements {View} */
export class PlaceView {
  title = "Store";
  /** What the groups and the map were last drawn for. */
  made = { version: -1, place: /** @type {PlaceDetails | null} */ (null) };
  /** @type {Map<string, {visitors: number, visits: number}>} Each group's visits here. */
  shares = new Map();
  missing = h("p", { class: "warning" });
  map = new StreetMap();
  scope = new Scope(() => this.choose());

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    /** @type {Details<PlaceDetails>} */
    this.details = new Details("places", id);
    this.heading = new Heading(
      placeNames.element(id),
      () => [csv("Groups", id, "v1/communities", this.filter()), csv("Changes", id, "v1/history", this.filter())],
      this.scope.element,
    );
    /** @type {(group: Standing) => string[]} */
    const elsewhere = (group) => homeFirst(group).filter((place) => place !== id);
    /** @type {Table<Standing>} */
    this.groups = new Table({
      label: "Its groups",
      columns: [
        NAME,
        SIZE,
        numbers("Visitors", (it) => this.shares.get(it.query)?.visitors ?? null, {
          kind: "number minor",
          hint: "Its members who came here in its window",
        }),
        numbers("Visits", (it) => this.shares.get(it.query)?.visits ?? null, {
          kind: "number minor",
          hint: "Its members' visits here in its window",
        }),
        {
          title: "Home",
          hint: "Whether it makes most of its visits here",
          kind: "minor",
          value: (it) => Number(homeOf(it) === id),
          cell: (it) => homeOf(it) === id && h("span", { class: "badge" }, "Here"),
        },
        RISK,
        {
          title: "Also goes to",
          kind: "minor",
          cell: (it) =>
            it.places.length > 1 ? links(elsewhere(it), storeLink, 1) : h("span", { class: "muted" }, "–"),
        },
        { title: "Changed", kind: "number minor", value: (it) => Date.parse(it.at), cell: (it) => when(it.at) },
      ],
      key: (it) => it.query,
      order: "At risk",
      first: 8,
    });
    this.feed = new Feed("Formed and ended", this.history());
    this.where = card("flush", "Where it is", null, this.map.element);
    this.element = h(
      "article",
      { class: "store" },
      this.heading.element,
      this.missing,
      this.heading.error,
      card("flush", "Its groups", null, this.groups.element),
      h("div", { class: "pair" }, this.where, this.feed.element),
    );
  }

  filter() {
    return { place: this.id, query: this.scope.query || undefined };
  }

  history() {
    return new History({ ...this.filter(), members_only: true, type: FIRST_AND_LAST });
  }

  choose() {
    const history = this.history();
    this.feed.usual = history.filter;
    this.feed.withPlaces.checked = false;
    this.feed.show(history);
    this.made.version = -1;
    changed();
  }

  close() {
    this.details.refresher.close();
    this.map.close();
    this.feed.close();
  }

  update() {
    if (this.scope.update()) this.choose();
    followHomes();
    const place = this.details.current();
    if (place && place.id !== this.id) return location.replace(toStore(place.id));
    write(this.missing, this.details.error);
    this.where.hidden = this.details.isMissing || place?.lat === null;
    this.feed.draw("No group has formed or ended here.");
    if (place && place !== this.made.place) {
      this.title = place.name ?? placeNames.unnamed(place.id);
      this.shares = new Map(place.communities.map((it) => [it.query, it]));
      const { window, visits, visitors } = place;
      const trade = window && ` had ${count(visits, "visit")} by ${count(visitors, "customer")} in the last ${window}`;
      this.heading.say(
        ["The store with the id ", h("code", {}, place.id), trade],
        place.keywords.map((it) => ["keyword", it]),
      );
      this.map.draw([{ ...place, name: this.title, visits: 0 }]);
    }
    if (store.version !== this.made.version || place !== this.made.place) {
      const groups = largestFirst(communities((it) => this.scope.has(it) && it.places.includes(this.id)));
      this.groups.draw(groups, "No group of regulars goes here at present.");
      const atRisk = groups.filter((it) => riskOf(it.query)).length;
      const members = new Set(groups.flatMap((it) => it.users)).size;
      const atHome = groups.filter((it) => homeOf(it) === this.id).length;
      this.heading.count([
        [groups.length, "group"],
        areHomesKnown() && [atHome, "at home", "Those that make most of their visits here"],
        [members, "member"],
        atRisk > 0 && [atRisk, "at risk"],
      ]);
    }
    this.made = { version: store.version, place };
  }
}
