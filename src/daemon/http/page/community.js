// The view of one registered query that has a seed, or of one group.

import { get, pathOf, send } from "./api.js";
import { Chart } from "./chart.js";
import { button, card, fill, h, paced, set, write } from "./dom.js";
import { Feed } from "./feed.js";
import { Heading } from "./heading.js";
import { groupLink, toCommunity } from "./links.js";
import { Picture } from "./picture.js";
import { changesOf, sizesOf, store, troubleWith } from "./store.js";
import { Why } from "./why.js";

const REDRAW_PAUSE_MS = 400;
/** Visits come and go without changing the community, so its picture is also redrawn this often as the clock moves. */
const STALE_AFTER_MS = 5000;
const EXPLAIN_PAUSE_MS = 3000;

/** @implements {View} */
export class CommunityView {
  /** @type {Query | undefined} */
  query;
  /** What the lineage, the picture and the explanation were last made for. */
  made = { lineage: "", picture: "", clock: "", explanation: "", pictureAt: 0 };
  isClosed = false;
  picture = new Picture((user) => this.why.askAbout(user));
  chart = new Chart();
  feed = new Feed();
  trouble = h("p", { class: "warning" });
  lineage = h("p", { class: "lineage" });
  save = button("GeoJSON", () => this.heading.attempt(() => this.download()));
  redraw = paced(REDRAW_PAUSE_MS, () => this.drawPicture());
  explain = paced(EXPLAIN_PAUSE_MS, () => !this.isClosed && !this.size() && this.why.explain());

  /**
   * @param {string} id
   * @param {string} queryId The same, or the query whose group it is.
   */
  constructor(id, queryId) {
    this.id = id;
    this.queryId = queryId;
    this.title = id;
    /** @type {Heading} */
    this.heading = new Heading(id, queryId, this.save);
    /** @type {Why} */
    this.why = Why.ofRegistered(id);
    const sizes = card("sizes", "Members over time", this.chart.readout, this.chart.element);
    this.element = h(
      "article",
      { class: "community" },
      this.heading.element,
      this.trouble,
      this.heading.error,
      this.lineage,
      this.picture.element,
      h("div", { class: "pair" }, h("div", { class: "stack" }, sizes, this.why.element), this.feed.element),
      this.picture.details,
    );
  }

  close() {
    this.isClosed = true;
    this.picture.close();
  }

  size() {
    return store.standings.get(this.id)?.user_count ?? 0;
  }

  update() {
    const standing = store.standings.get(this.id);
    this.query = store.queries?.get(this.queryId);
    const [query, clock] = [JSON.stringify(this.query), store.status?.clock ?? ""];
    const picture = `${store.connections} ${standing?.seq} ${query}`;
    this.drawHeading(standing);
    this.drawLineage(standing);
    write(this.trouble, troubleWith(this.queryId) ?? "");
    this.chart.draw(sizesOf(this.id));
    this.feed.draw(changesOf(this.id));
    if (!store.synced) return;

    const isStale = clock !== this.made.clock && performance.now() > this.made.pictureAt + STALE_AFTER_MS;
    if (picture !== this.made.picture || isStale) {
      Object.assign(this.made, { picture, clock, pictureAt: performance.now() });
      this.redraw();
    }
    // An explanation holds the stream up, so only that of an empty answer is fetched unasked.
    const explanation = `${store.connections} ${this.size() ? "" : standing?.seq} ${query}`;
    if (explanation !== this.made.explanation) {
      this.made.explanation = explanation;
      this.why.clear();
      if (!this.size() && this.query && this.id === this.queryId) this.explain();
    }
  }

  /** @param {Standing | undefined} standing */
  drawHeading(standing) {
    const { user_count = 0, place_count = 0, optimal = true, upper_bound = 0 } = standing ?? {};
    const isGroup = this.id !== this.queryId;
    const parent = h("a", { href: toCommunity(this.queryId) }, this.queryId);
    const lead = isGroup ? ["A group of ", parent, ", around "] : ["The circle of "];
    const query = this.query;
    const seed = h("b", {}, standing?.seed ?? query?.user);
    const places = query?.each_place ? " at one place among " : " at ";
    this.heading.describe(query, ...lead, seed, places);
    this.heading.count(
      [
        [user_count, "member"],
        [place_count, "place"],
      ],
      optimal ? null : upper_bound,
    );
    set(this.element, { class: user_count ? "community" : "community vacant" });
    this.why.element.hidden = isGroup && !user_count;
    this.save.disabled = !place_count;
  }

  /** @param {Standing | undefined} standing */
  drawLineage(standing) {
    const origin = standing?.split_from ?? changesOf(this.id)[0]?.split_from;
    const hasEnded = this.id !== this.queryId && !this.size();
    const lineage = `${origin} ${hasEnded}`;
    if (lineage === this.made.lineage) return;
    this.made.lineage = lineage;
    const fate = standing?.merged_into
      ? ["It has merged into ", groupLink(standing.merged_into), "."]
      : ["It has ended."];
    fill(
      this.lineage,
      ...(origin ? ["This group split from ", groupLink(origin), ". "] : []),
      ...(hasEnded ? fate : []),
    );
  }

  async drawPicture() {
    if (this.isClosed) return;
    try {
      /** @type {Graph | null} */
      const graph = this.size() ? await get(`${pathOf("communities", this.id)}/graph`) : null;
      if (!this.isClosed) this.picture.draw(graph, graph?.seed ?? this.query?.user ?? "");
    } catch {
      // The next update tries again, and the header says if the daemon is gone.
      this.made.picture = "";
    }
  }

  async download() {
    const response = await send(`${pathOf("communities", this.id)}/geojson`);
    const href = URL.createObjectURL(await response.blob());
    h("a", { href, download: `${this.id}.geojson` }).click();
    URL.revokeObjectURL(href);
  }
}
