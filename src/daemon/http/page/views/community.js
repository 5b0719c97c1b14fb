// The view of one registered query that has a seed, or of one group, which may have ended.

import { here, remember } from "../address.js";
import { Chart } from "../charts/chart.js";
import { Picture } from "../charts/picture.js";
import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { QueryHeading } from "../components/heading.js";
import { Lineage } from "../components/lineage.js";
import { Members } from "../components/members.js";
import { Past } from "../components/past.js";
import { Why } from "../components/why.js";
import { card, h, set, write } from "../dom.js";
import { customerLink, storeLink, toCommunity } from "../links.js";
import { get, pathOf } from "../state/api.js";
import { History } from "../state/history.js";
import { followHomes, homeOf } from "../state/homes.js";
import { Pending } from "../state/pending.js";
import { Refresher } from "../state/refresher.js";
import { sizesOver } from "../state/sizes.js";
import { changed, clockMs, store, troubleWith } from "../state/store.js";
import { groupNumber, isoDay } from "../words.js";

const REDRAW_PAUSE_MS = 600;

/** @implements {View} */
export class CommunityView {
  /** @type {Query | undefined} */
  query;
  /** What the explanation was last made for. */
  explained = "";
  pending = new Pending();
  /** @type {Picture} */
  picture = new Picture((user) => this.why.askAbout(user), { listsMembers: false });
  /** @type {Members} */
  members = new Members(
    (user) => this.picture.highlight(user, null),
    (user) => this.why.askAbout(user),
  );
  chart = new Chart((time) => location.assign(toCommunity(this.id, isoDay(time))));
  day = h("input", { type: "date", min: "1970-01-01", change: () => this.pickDay() });
  trouble = h("p", { class: "warning" });
  refresher = new Refresher(REDRAW_PAUSE_MS, () => this.read());

  /**
   * @param {string} id
   * @param {string} queryId The same, or the query whose group it is.
   */
  constructor(id, queryId) {
    const isGroup = id !== queryId;
    this.id = id;
    this.queryId = queryId;
    this.title = id;
    const picker = h("label", { class: "day" }, h("span", { class: "muted" }, "As it was on"), this.day);
    /** @type {QueryHeading} */
    this.heading = new QueryHeading(id, queryId, () => this.exports(), picker);
    if (isGroup) write(this.heading.title, `Group ${groupNumber(id)}`);
    /** @type {Why} */
    this.why = Why.ofRegistered(id, queryId);
    this.past = new Past(id);
    this.lineage = isGroup ? new Lineage(id) : null;
    this.feed = new Feed(
      "Who joined and left",
      new History({ query: id, related: isGroup || undefined, members_only: true }),
      id,
    );
    const sizes = card("sizes", "Members over time", this.chart.readout, this.chart.element);
    const { warning, element: members } = this.members;
    this.present = h("div", { class: "present" }, this.lineage?.ending, warning, this.picture.element, members);
    this.element = h(
      "article",
      { class: "community" },
      this.heading.element,
      this.trouble,
      this.heading.error,
      this.past.element,
      this.present,
      h(
        "div",
        { class: "pair" },
        h("div", { class: "stack" }, sizes, this.lineage?.element, this.why.element),
        this.feed.element,
      ),
      this.picture.details,
    );
  }

  close() {
    const parts = [this.picture, this.feed, this.past, this.lineage, this.refresher, this.pending, this.why.refresher];
    for (const part of parts) part?.close();
  }

  size() {
    return store.standings.get(this.id)?.user_count ?? 0;
  }

  exports() {
    const path = pathOf("communities", this.id);
    const { on, answer } = this.past;
    if (on) {
      const [stem, end] = [`${this.id}-${on}`, `${on}T23:59:59.999999Z`];
      const members = answer?.users.length ? [csv("Members", stem, `${path}/at`, { time: end })] : [];
      return [...members, csv("Changes", stem, "v1/history", { query: this.id, until: end })];
    }
    const changes = csv("Changes", this.id, "v1/history", { query: this.id });
    const places = { label: "Places (GeoJSON)", file: `${this.id}.geojson`, path: `${path}/geojson` };
    return this.size() ? [csv("Members", this.id, `${path}/members`), changes, places] : [changes];
  }

  /** Each key that is typed can make another date, so these neither move the focus nor pile up behind Back. */
  pickDay() {
    // A day that is yet to come is told of as such.
    if (this.day.validity.badInput || this.day.validity.rangeUnderflow) return;
    remember({ on: this.day.value || null });
    changed();
  }

  update() {
    const standing = store.standings.get(this.id);
    this.query = store.queries?.get(this.queryId);
    const [query, clock, { on }] = [JSON.stringify(this.query), store.status?.clock ?? "", here()];
    const own = this.feed.history.changes().filter((change) => change.query === this.id);
    if (on !== this.past.on && on !== this.day.value) this.day.value = on;
    // Chromium forgets a half-typed date when its limit is set.
    if (document.activeElement !== this.day) set(this.day, { max: clock && isoDay(clockMs()) });
    this.past.draw(on, own);
    this.drawHeading(standing);
    this.lineage?.draw(this.size() > 0);
    this.pending.update(this.query ? this.queryId : "");
    write(this.trouble, troubleWith(this.queryId) ?? this.pending.inWords() ?? "");
    this.chart.draw(sizesOver(own.toReversed(), standing), on ? Date.parse(`${on}T23:59:59Z`) : null);
    this.feed.draw();
    if (!store.synced) return;

    followHomes();
    this.refresher.update(standing?.seq, query, on);

    // An explanation is a search, so only that of an empty answer is fetched unasked.
    const explained = `${store.connections} ${this.size() > 0} ${query}`;
    if (explained !== this.explained) {
      this.explained = explained;
      this.why.clear();
      if (!this.size() && this.query && !this.lineage) void this.why.explain();
    }
    this.why.refresher.update(standing?.seq);
  }

  /** @param {Standing | undefined} standing */
  drawHeading(standing) {
    const { query, past } = this;
    const { users = [], places = [] } = (past.on ? past.answer : standing) ?? {};
    const parent = h("a", { href: toCommunity(this.queryId) }, this.queryId);
    const lead = this.lineage
      ? ["A group of the query ", parent]
      : ["The group around ", query && h("b", {}, customerLink(query.user))];
    const [only] = query?.each_place ? (places.length ? places : (this.lineage?.last()?.places_removed ?? [])) : [];
    // Its home, its seed and its proof are today's.
    const today = past.on ? undefined : standing;
    const home = today && places.length > 1 ? homeOf(today) : undefined;
    const method = [
      ...(today?.seed !== undefined && users.length
        ? ["Its central customer, the seed, is ", customerLink(today.seed), ". "]
        : []),
      today?.optimal === true && users.length > 0 && "It is proven that no more could be in it.",
      today?.optimal === false && `The search was cut short: up to ${today.upper_bound} might be in it.`,
    ];
    /** @param {HTMLElement} all */
    const words = (all) => [
      ...lead,
      ", at ",
      only === undefined ? all : h("b", {}, storeLink(only)),
      ...(home === undefined ? [] : [". Its home is ", h("b", {}, storeLink(home))]),
    ];
    this.heading.describe(query, words, method);
    if (!query && this.lineage) this.heading.say([...lead, ", which has been deleted"]);
    this.heading.count([
      [users.length, "member"],
      [places.length, "place"],
    ]);
    set(this.element, { class: users.length ? "community" : "community vacant" });
    this.present.hidden = past.on !== "";
    this.why.element.hidden = past.on !== "" || (this.lineage !== null && !users.length);
  }

  async read() {
    const [path, isShown] = [pathOf("communities", this.id), this.size() > 0 && !this.past.on];
    const seed = this.lineage ? "" : (this.query?.user ?? "");
    /** @type {<T>(part: string) => Promise<T | null>} */
    const read = async (part) => (isShown ? get(`${path}/${part}`) : null);
    // The members' figures take searches, so the picture does not wait for them.
    await Promise.all([
      read("graph").then((graph) => this.picture.draw(graph, seed)),
      read("members").then((/** @type {MemberList | null} */ list) => {
        this.members.draw(list, seed);
        this.picture.friends.mark(list?.members.flatMap((it) => (it.at_risk ? [it.user] : [])) ?? []);
      }),
    ]);
  }
}
