// The first view: how many groups there are, which are at risk, which formed and ended, and at which stores.

import { recall, remember } from "../address.js";
import { Bars } from "../charts/bars.js";
import { due, largestFirst, NAME, PLACES, RISK, SIZE } from "../components/columns.js";
import { isBehaviour } from "../components/departures.js";
import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { Heading } from "../components/heading.js";
import { Scope } from "../components/scope.js";
import { numbers, Table } from "../components/table.js";
import { card, h, patch, write } from "../dom.js";
import { customerLink, links, storeLink, toCommunity } from "../links.js";
import { FIRST_AND_LAST, History } from "../state/history.js";
import { areHomesKnown, followHomes, homeOf } from "../state/homes.js";
import { placeNames } from "../state/names.js";
import { Pending } from "../state/pending.js";
import { areRisksKnown, riskOf } from "../state/risks.js";
import { changed, clockMs, communities, store } from "../state/store.js";
import { count, DAY_MS, day, isoDay, number } from "../words.js";

/** @typedef {{id: string, groups: number, atHome: number, members: Set<string>, atRisk: number}} StoreRow */

const PERIODS = [7, 30, 90];
/** The counts of groups that formed and ended stop at this many, and then say that there are more. */
const MOST_EVENTS = 20_000;
/** Counting goes through every group, so it waits for this many times as long as it took. */
const RESTS = 20;

/** The last period that was chosen, for an address that names none. */
let usualDays = 7;

/** @implements {View} */
export class Overview {
  title = "Overview";
  /** What the counts were last made for, and when they may be made again. */
  made = { version: "", restedAt: 0 };
  days = PERIODS.find((days) => String(days) === recall("days")) ?? usualDays;
  pending = new Pending();
  cutShort = h("p", { class: "warning" });
  standing = { groups: 0, members: 0, atRisk: 0, wouldLose: 0 };
  timer = 0;
  scope = new Scope(() => this.choose());
  period = h(
    "select",
    { "aria-label": "Period", change: () => this.choose() },
    ...PERIODS.map((days) => h("option", { value: days, selected: days === this.days }, `Last ${days} days`)),
  );
  heading = new Heading("Overview", () => this.exports(), this.scope.element, this.period);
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
      numbers("Groups", (it) => it.groups, { hint: "The groups that go there at all" }),
      numbers("At home", (it) => (areHomesKnown() ? it.atHome : null), {
        hint: "Those that make most of their visits there",
        kind: "number minor",
      }),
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
    remember({ days: String(this.days) });
    this.feed = new Feed("Formed and ended", this.history());
    const days = card("days", "Day by day", this.bars.legend, this.bars.element);
    this.element = h(
      "article",
      { class: "overview" },
      this.heading.element,
      this.heading.error,
      this.cutShort,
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
    this.pending.close();
  }

  choose() {
    this.days = usualDays = Number(this.period.value);
    remember({ days: this.period.value });
    this.made.restedAt = 0;
    this.feed.show(this.history());
  }

  /** The period is whole days, of which the last is today. */
  start() {
    return Date.parse(isoDay(clockMs())) - (this.days - 1) * DAY_MS;
  }

  filter() {
    return { query: this.scope.query || undefined, since: new Date(this.start()).toISOString() };
  }

  history() {
    return new History({ ...this.filter(), type: FIRST_AND_LAST }, MOST_EVENTS);
  }

  exports() {
    const stem = this.scope.query || "all";
    return [
      csv("Groups", stem, "v1/communities", { query: this.filter().query }),
      csv("Changes", stem, "v1/history", this.filter()),
    ];
  }

  update() {
    if (this.scope.update()) this.feed.show(this.history());
    followHomes();
    const { query } = this.scope;
    this.pending.update(query);
    const areGroups = query !== "" || store.everyGroup.length === store.queries?.size;
    const link = h("a", { href: toCommunity(query) }, query);
    this.heading.say(
      query ? ["The groups of the query ", link] : [`The ${areGroups ? "groups" : "communities"} of every query`],
    );
    const [version, began] = [`${store.version} ${query}`, performance.now()];
    clearTimeout(this.timer);
    if (version !== this.made.version && began < this.made.restedAt)
      this.timer = setTimeout(changed, this.made.restedAt - began);
    else if (version !== this.made.version) {
      this.count(communities(this.scope.has));
      Object.assign(this.made, { version, restedAt: began + (performance.now() - began) * RESTS });
    }
    const start = new Date(this.start()).toISOString().slice(0, 10);
    const events = this.feed.history.changes().filter((change) => change.at >= start);
    this.feed.draw(`None has formed or ended in the last ${this.days} days.`, events);
    // A first start or an edit is not a surge of customers.
    const counted = events.filter(isBehaviour);
    this.bars.draw(counted, this.start(), this.days);
    this.drawTotals(counted, areGroups ? "Groups" : "Communities");
  }

  /** @param {Standing[]} groups */
  count(groups) {
    /** @type {Map<string, StoreRow>} */
    const stores = new Map();
    const [members, atRisk] = [new Set(), /** @type {Standing[]} */ ([])];
    let wouldLose = 0;
    for (const group of largestFirst(groups)) {
      const [risk, home] = [riskOf(group.query), homeOf(group)];
      if (risk) atRisk.push(group);
      wouldLose += risk?.would_lose ?? 0;
      for (const user of group.users) members.add(user);
      for (const id of group.places) {
        const row = stores.get(id) ?? { id, groups: 0, atHome: 0, members: new Set(), atRisk: 0 };
        stores.set(id, row);
        row.groups += 1;
        row.atHome += Number(id === home);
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
    const { next, isLoading, hasExpired, error, connection } = this.feed.history;
    const oldest = this.feed.history.changes().at(-1)?.at;
    const since = oldest ? `before ${day(oldest)}` : "of this period";
    write(
      this.cutShort,
      hasExpired ? `Changes ${since} may no longer be kept, so Formed and Ended are cut short.` : "",
    );
    const began = Date.parse(store.status?.exploring ? "" : (store.status?.watching_since ?? ""));
    const isKnown = !this.pending.isPending;
    /** @type {(test: (change: Change) => unknown) => number} */
    const those = (test) => events.filter(test).length;
    const [splits, merges] = [those((it) => it.split_from), those((it) => it.merged_into)];
    const formed = those((it) => it.type === "formed") - splits;
    const period = began > this.start() ? `since watching began on ${day(began)}` : `in the last ${this.days} days`;
    const ended = events.length - formed - splits - merges;
    /** @type {(value: number) => string} */
    const soFar = (value) =>
      (isLoading || error || !connection) && !value
        ? "…"
        : `${number(value)}${next === null && !hasExpired ? "" : "+"}`;
    /** @type {(kind: string, title: string, value: string, note: string) => HTMLElement} */
    const total = (kind, title, value, note) =>
      h("div", { class: `card ${kind}` }, h("dt", {}, title), h("dd", {}, h("b", {}, value), h("small", {}, note)));
    patch(
      this.totals,
      total(
        "all",
        noun,
        isKnown ? number(groups) : "…",
        isKnown ? `with ${count(members, "member")}` : "being worked out",
      ),
      total(
        atRisk ? "risk" : "",
        "At risk",
        isKnown && areRisksKnown() ? number(atRisk) : "…",
        atRisk ? `${count(wouldLose, "member")} could drop out` : "at present",
      ),
      total("formed", "Formed", soFar(formed), splits ? `and ${number(splits)} split off` : period),
      total("dissolved", "Ended", soFar(ended), merges ? `and ${number(merges)} merged` : period),
    );
  }
}
