// The first view: how many groups there are, which are at risk, which formed and ended, and at which stores.

import { Bars } from "../charts/bars.js";
import { due, largestFirst, NAME, PLACES, RISK, SIZE } from "../components/columns.js";
import { isBehaviour } from "../components/departures.js";
import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { Heading } from "../components/heading.js";
import { numbers, Table } from "../components/table.js";
import { card, fill, h, patch } from "../dom.js";
import { customerLink, links, storeLink, toCommunity } from "../links.js";
import { FIRST_AND_LAST, History } from "../state/history.js";
import { placeNames } from "../state/names.js";
import { areRisksKnown, riskOf } from "../state/risks.js";
import { changed, clockMs, communities, store } from "../state/store.js";
import { count, DAY_MS, isoDay, number } from "../words.js";

/** @typedef {{id: string, groups: number, members: Set<string>, atRisk: number}} StoreRow */

const PERIODS = [7, 30, 90];
/** The counts of groups that formed and ended stop at this many, and then say that there are more. */
const MOST_EVENTS = 20_000;
/** Counting goes through every group, so it waits for this many times as long as it took. */
const RESTS = 20;

/** The choices outlast the view. An empty query stands for all. */
const chosen = { query: /** @type {string | null} */ (null), days: 7 };

/** @implements {View} */
export class Overview {
  title = "Overview";
  /** What the counts were last made for, and when they may be made again. */
  made = { version: "", queries: store.queries, restedAt: 0 };
  standing = { groups: 0, members: 0, atRisk: 0, wouldLose: 0 };
  timer = 0;
  scope = h("select", { "aria-label": "Query", change: () => this.choose() });
  period = h(
    "select",
    { "aria-label": "Period", change: () => this.choose() },
    ...PERIODS.map((days) => h("option", { value: days, selected: days === chosen.days }, `Last ${days} days`)),
  );
  heading = new Heading("Overview", () => this.exports(), this.scope, this.period);
  totals = h("dl", { class: "totals" });
  bars = new Bars();
  /** @type {Table<Standing>} */
  atRisk = new Table({
    label: "At risk",
    columns: [
      NAME,
      SIZE,
      { ...RISK, title: "Risk" },
      {
        title: "Overdue",
        kind: "minor",
        cell: (it) => links(riskOf(it.query)?.members_at_risk ?? [], customerLink, 1),
      },
      {
        title: "Lapses",
        hint: "When the first of its overdue members lapses",
        kind: "number minor",
        rises: true,
        value: (it) => Date.parse(riskOf(it.query)?.lapses_at ?? "") || null,
        cell: (it) => due(riskOf(it.query)?.lapses_at),
      },
    ],
    key: (it) => it.query,
    order: "Risk",
    first: 6,
  });
  /** @type {Table<StoreRow>} */
  stores = new Table({
    label: "Stores",
    columns: [
      { title: "Store", rises: true, value: (it) => placeNames.of(it.id), cell: (it) => storeLink(it.id) },
      numbers("Groups", (it) => it.groups),
      numbers("Members", (it) => it.members.size, { hint: "The customers in those groups" }),
      numbers("At risk", (it) => it.atRisk, { hint: "How many of its groups are at risk" }),
    ],
    key: (it) => it.id,
    order: "Groups",
    first: 8,
  });
  /** @type {Table<Standing>} */
  largest = new Table({
    label: "Largest",
    columns: [NAME, SIZE, PLACES],
    key: (it) => it.query,
    order: "Members",
    first: 5,
  });

  constructor() {
    this.offerQueries();
    this.feed = new Feed("Formed and ended", this.history());
    const days = card("days", "Day by day", this.bars.legend, this.bars.element);
    this.element = h(
      "article",
      { class: "overview" },
      this.heading.element,
      this.heading.error,
      this.totals,
      h(
        "div",
        { class: "pair" },
        h(
          "div",
          { class: "stack" },
          card("flush at-risk", "At risk", null, this.atRisk.element),
          card("flush stores", "Stores", null, this.stores.element),
          card("flush", "The largest", null, this.largest.element),
        ),
        h("div", { class: "stack" }, days, this.feed.element),
      ),
    );
  }

  close() {
    clearTimeout(this.timer);
    this.feed.close();
  }

  offerQueries() {
    const ids = store.everyGroup;
    fill(this.scope, ...ids.map((id) => h("option", { value: id }, id)), h("option", { value: "" }, "All queries"));
    this.scope.value = chosen.query === "" || ids.includes(chosen.query ?? "") ? (chosen.query ?? "") : (ids[0] ?? "");
    this.scope.hidden = !ids.length || store.queries?.size === 1;
  }

  choose() {
    Object.assign(chosen, { query: this.scope.value, days: Number(this.period.value) });
    this.made.restedAt = 0;
    this.feed.show(this.history());
  }

  /** The period is whole days, of which the last is today. */
  start() {
    return Date.parse(isoDay(clockMs())) - (chosen.days - 1) * DAY_MS;
  }

  filter() {
    return { query: this.scope.value || undefined, since: new Date(this.start()).toISOString() };
  }

  history() {
    return new History({ ...this.filter(), type: FIRST_AND_LAST }, MOST_EVENTS);
  }

  exports() {
    const stem = this.scope.value || "all";
    return [
      csv("Groups", stem, "v1/communities", { query: this.filter().query }),
      csv("Changes", stem, "v1/history", this.filter()),
    ];
  }

  update() {
    if (store.queries !== this.made.queries) {
      this.made.queries = store.queries;
      this.offerQueries();
      if (this.feed.history.filter.query !== this.filter().query) this.feed.show(this.history());
    }
    const query = this.scope.value;
    const areGroups = query !== "" || store.everyGroup.length === store.queries?.size;
    const link = h("a", { href: toCommunity(query) }, query);
    this.heading.say(query ? ["The groups of ", link] : [`The ${areGroups ? "groups" : "communities"} of every query`]);
    const [version, began] = [`${store.version} ${query}`, performance.now()];
    clearTimeout(this.timer);
    if (version !== this.made.version && began < this.made.restedAt)
      this.timer = setTimeout(changed, this.made.restedAt - began);
    else if (version !== this.made.version) {
      this.count(communities((it) => !query || it.group_of === query));
      Object.assign(this.made, { version, restedAt: began + (performance.now() - began) * RESTS });
    }
    const start = new Date(this.start()).toISOString().slice(0, 10);
    const events = this.feed.history.changes().filter((change) => change.at >= start);
    this.feed.draw(`None has formed or ended in the last ${chosen.days} days.`, events);
    // A first start or an edit is not a surge of customers.
    const counted = events.filter(isBehaviour);
    this.bars.draw(counted, this.start(), chosen.days);
    this.drawTotals(counted, areGroups ? "Groups" : "Communities");
  }

  /** @param {Standing[]} groups */
  count(groups) {
    /** @type {Map<string, StoreRow>} */
    const stores = new Map();
    const [members, atRisk] = [new Set(), /** @type {Standing[]} */ ([])];
    let wouldLose = 0;
    for (const group of largestFirst(groups)) {
      const risk = riskOf(group.query);
      if (risk) atRisk.push(group);
      wouldLose += risk?.would_lose ?? 0;
      for (const user of group.users) members.add(user);
      for (const id of group.places) {
        const row = stores.get(id) ?? { id, groups: 0, members: new Set(), atRisk: 0 };
        stores.set(id, row);
        row.groups += 1;
        row.atRisk += Number(risk !== undefined);
        for (const user of group.users) row.members.add(user);
      }
    }
    this.standing = { groups: groups.length, members: members.size, atRisk: atRisk.length, wouldLose };
    this.atRisk.draw(atRisk, areRisksKnown() ? "None is at risk." : "Looking at each member's rhythm…");
    const busiest = [...stores.values()].sort((a, b) => b.members.size - a.members.size);
    this.stores.draw(busiest, "No store has a group of regulars at present.");
    this.largest.draw(groups, "There is none at present. A query's own view says why.");
  }

  /**
   * @param {Change[]} events
   * @param {string} noun
   */
  drawTotals(events, noun) {
    const { groups, members, atRisk, wouldLose } = this.standing;
    const { next, isLoading } = this.feed.history;
    /** @type {(test: (change: Change) => unknown) => number} */
    const those = (test) => events.filter(test).length;
    const [splits, merges] = [those((it) => it.split_from), those((it) => it.merged_into)];
    const formed = those((it) => it.type === "formed") - splits;
    const period = `in the last ${chosen.days} days`;
    const ended = events.length - formed - splits - merges;
    /** @type {(value: number) => string} */
    const soFar = (value) => (isLoading && !value ? "…" : `${number(value)}${next === null ? "" : "+"}`);
    /** @type {(kind: string, title: string, value: string, note: string) => HTMLElement} */
    const total = (kind, title, value, note) =>
      h("div", { class: `card ${kind}` }, h("dt", {}, title), h("dd", {}, h("b", {}, value), h("small", {}, note)));
    patch(
      this.totals,
      total("all", noun, number(groups), `with ${count(members, "member")}`),
      total(
        atRisk ? "risk" : "",
        "At risk",
        areRisksKnown() ? number(atRisk) : "…",
        atRisk ? `${count(wouldLose, "member")} could drop out` : "at present",
      ),
      total("formed", "Formed", soFar(formed), splits ? `and ${number(splits)} split off` : period),
      total("dissolved", "Ended", soFar(ended), merges ? `and ${number(merges)} merged` : period),
    );
  }
}
