// The view of one registered query that has a seed, or of one group, which may have ended.

import { Chart } from "../charts/chart.js";
import { Picture } from "../charts/picture.js";
import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { QueryHeading } from "../components/heading.js";
import { Lineage } from "../components/lineage.js";
import { Members } from "../components/members.js";
import { Past } from "../components/past.js";
import { Why } from "../components/why.js";
import { card, h, paced, set, write } from "../dom.js";
import { customerLink, here, storeLink, toCommunity } from "../links.js";
import { get, pathOf } from "../state/api.js";
import { History } from "../state/history.js";
import { sizesOver } from "../state/sizes.js";
import { changed, clockMs, store, troubleWith } from "../state/store.js";
import { groupNumber, isoDay } from "../words.js";

const REDRAW_PAUSE_MS = 400;
/** Visits come and go without changing the community, so it is also read again this often as the clock moves. */
const STALE_AFTER_MS = 3000;
const EXPLAIN_PAUSE_MS = 3000;

/** @implements {View} */
export class CommunityView {
  /** @type {Query | undefined} */
  query;
  /** What the picture and the explanation were last made for. */
  made = { picture: "", clock: "", explanation: "", pictureAt: 0 };
  isClosed = false;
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
  redraw = paced(REDRAW_PAUSE_MS, () => this.read());
  explain = paced(EXPLAIN_PAUSE_MS, () => !this.isClosed && !this.size() && this.why.explain());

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
    this.why = Why.ofRegistered(id);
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
    this.isClosed = true;
    for (const part of [this.picture, this.feed, this.past, this.lineage]) part?.close();
  }

  size() {
    return store.standings.get(this.id)?.user_count ?? 0;
  }

  exports() {
    const path = pathOf("communities", this.id);
    const changes = csv("Changes", this.id, "v1/history", { query: this.id });
    const places = { label: "Places (GeoJSON)", file: `${this.id}.geojson`, path: `${path}/geojson` };
    return this.size() ? [csv("Members", this.id, `${path}/members`), changes, places] : [changes];
  }

  /** Each key that is typed can make another date, so these neither move the focus nor pile up behind Back. */
  pickDay() {
    if (!this.day.validity.valid) return;
    history.replaceState(null, "", toCommunity(this.id, this.day.value));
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
    write(this.trouble, troubleWith(this.queryId) ?? "");
    this.chart.draw(sizesOver(own.toReversed(), standing), on ? Date.parse(`${on}T23:59:59Z`) : null);
    this.feed.draw();
    if (!store.synced) return;

    const picture = `${store.connections} ${standing?.seq} ${query} ${on}`;
    const isStale = clock !== this.made.clock && performance.now() > this.made.pictureAt + STALE_AFTER_MS;
    if (picture !== this.made.picture || isStale) {
      Object.assign(this.made, { picture, clock, pictureAt: performance.now() });
      this.redraw();
    }
    // An explanation is a search, so only that of an empty answer is fetched unasked.
    const explanation = `${store.connections} ${this.size() ? "" : standing?.seq} ${query}`;
    if (explanation !== this.made.explanation) {
      this.made.explanation = explanation;
      this.why.clear();
      if (!this.size() && this.query && !this.lineage) this.explain();
    }
  }

  /** @param {Standing | undefined} standing */
  drawHeading(standing) {
    const { query, past } = this;
    const { users = [], places = [] } = (past.on ? past.answer : standing) ?? {};
    const seed = (standing ?? this.lineage?.last())?.seed ?? (this.lineage ? undefined : query?.user);
    const around = seed !== undefined && h("b", {}, customerLink(seed));
    const parent = h("a", { href: toCommunity(this.queryId) }, this.queryId);
    const lead = this.lineage ? ["A group of ", parent, around && ", around ", around] : ["The community of ", around];
    const [only] = query?.each_place ? (places.length ? places : (this.lineage?.last()?.places_removed ?? [])) : [];
    this.heading.describe(query, (all) => [...lead, ", at ", only === undefined ? all : h("b", {}, storeLink(only))]);
    const isUnproven = standing?.optimal === false && !past.on;
    this.heading.count([
      [users.length, "member"],
      [places.length, "place"],
      isUnproven && [standing.upper_bound, "at most", "The search ran out of budget before it proved this the best"],
    ]);
    set(this.element, { class: users.length ? "community" : "community vacant" });
    this.present.hidden = past.on !== "";
    this.why.element.hidden = past.on !== "" || (this.lineage !== null && !users.length);
  }

  async read() {
    if (this.isClosed) return;
    const [path, isShown] = [pathOf("communities", this.id), this.size() > 0 && !this.past.on];
    const seed = store.standings.get(this.id)?.seed ?? this.query?.user ?? "";
    /** @type {<T>(part: string) => Promise<T | null>} */
    const read = async (part) => (isShown ? get(`${path}/${part}`) : null);
    try {
      // The members' figures take searches, so the picture does not wait for them.
      await Promise.all([
        read("graph").then((graph) => this.picture.draw(graph, seed)),
        read("members").then((/** @type {MemberList | null} */ list) => {
          this.members.draw(list, seed);
          this.picture.friends.mark(list?.members.flatMap((it) => (it.at_risk ? [it.user] : [])) ?? []);
        }),
      ]);
    } catch {
      // The next update tries again, and the header says if the daemon is gone.
      this.made.picture = "";
    }
  }
}
