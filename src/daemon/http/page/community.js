// The view of one registered query.

import { get, messageOf, pathOf, send } from "./api.js";
import { Chart } from "./chart.js";
import { button, card, fill, h, paced, set, write } from "./dom.js";
import { Feed } from "./feed.js";
import { toBuilder } from "./links.js";
import { Picture } from "./picture.js";
import { changesOf, refresh, sizesOf, store, troubleWith } from "./store.js";
import { Why } from "./why.js";
import { number, rules, sentence, some } from "./words.js";

const REDRAW_PAUSE_MS = 400;
/** Visits come and go without changing the community, so its picture is also redrawn this often as the clock moves. */
const STALE_AFTER_MS = 5000;
const EXPLAIN_PAUSE_MS = 3000;

/** @implements {View} */
export class CommunityView {
  /** @type {Query | undefined} */
  query;
  /** What the heading, the picture and the explanation were last made for. */
  made = { heading: "", picture: "", clock: "", explanation: "", pictureAt: 0 };
  isClosed = false;
  why = new Why(
    () => this.query,
    (query) => location.assign(toBuilder(query)),
  );
  picture = new Picture((user) => this.why.askAbout(user));
  chart = new Chart();
  feed = new Feed();
  about = h("div");
  figures = h("dl", { class: "figures" });
  trouble = h("p", { class: "warning" });
  error = h("p", { class: "error", role: "alert" });
  edit = h("a", { class: "button" }, "Edit");
  save = button("GeoJSON", () => this.attempt(() => this.download()));
  remove = button("Delete", () => this.attempt(() => this.delete()), { class: "danger" });
  redraw = paced(REDRAW_PAUSE_MS, () => this.drawPicture());
  explain = paced(EXPLAIN_PAUSE_MS, () => !this.isClosed && !this.size() && this.why.explain());

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    this.title = id;
    const heading = h("div", { class: "heading" }, h("h1", {}, id), this.about);
    const actions = h("div", { class: "actions" }, this.edit, this.save, this.remove);
    const sizes = card("sizes", "Members over time", this.chart.readout, this.chart.element);
    this.element = h(
      "article",
      { class: "community" },
      h("header", {}, heading, h("div", { class: "aside" }, actions, this.figures)),
      this.trouble,
      this.error,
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
    this.query = store.queries?.get(this.id);
    const [query, clock] = [JSON.stringify(this.query), store.status?.clock ?? ""];
    const picture = `${store.connections} ${standing?.seq} ${query}`;
    if (picture !== this.made.heading) this.drawHeading(standing);
    this.made.heading = picture;
    write(this.trouble, troubleWith(this.id) ?? "");
    this.remove.hidden = store.status?.access !== "write";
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
      if (!this.size()) this.explain();
    }
  }

  /** @param {Standing | undefined} standing */
  drawHeading(standing) {
    const { user_count = 0, place_count = 0, optimal = true, upper_bound = 0 } = standing ?? {};
    const query = this.query;
    const places = query?.keywords.includes("*") ? "any place" : some(query?.keywords ?? [], 8);
    const phrases = query ? rules(query).map(([field, phrase]) => h("li", { title: field }, phrase)) : [];
    fill(
      this.about,
      query && h("p", {}, "The circle of ", h("b", {}, query.user), " at ", h("b", {}, places)),
      h("ul", { class: "rules", "aria-label": "Rules" }, ...phrases),
    );
    /** @type {(value: number, name: string, title?: string) => HTMLElement} */
    const figure = (value, name, title) => h("div", { title }, h("dt", {}, name), h("dd", {}, number(value)));
    fill(
      this.figures,
      figure(user_count, user_count === 1 ? "member" : "members"),
      figure(place_count, place_count === 1 ? "place" : "places"),
      !optimal && figure(upper_bound, "at most", "The search ran out of budget before it proved this the largest"),
    );
    set(this.element, { class: user_count ? "community" : "community vacant" });
    set(this.edit, { href: toBuilder(query ?? { id: this.id }) });
    this.save.disabled = !place_count;
  }

  async drawPicture() {
    if (this.isClosed) return;
    try {
      /** @type {Graph | null} */
      const graph = this.size() ? await get(`${pathOf("communities", this.id)}/graph`) : null;
      if (!this.isClosed) this.picture.draw(graph, this.query?.user ?? "");
    } catch {
      // The next update tries again, and the header says if the daemon is gone.
      this.made.picture = "";
    }
  }

  /** @param {() => Promise<void>} action */
  async attempt(action) {
    write(this.error, "");
    await action().catch((error) => write(this.error, `That failed: ${sentence(messageOf(error))}`));
  }

  async download() {
    const response = await send(`${pathOf("communities", this.id)}/geojson`);
    const href = URL.createObjectURL(await response.blob());
    h("a", { href, download: `${this.id}.geojson` }).click();
    URL.revokeObjectURL(href);
  }

  async delete() {
    if (!confirm(`Delete the query ${this.id}? Its subscribers will see the community dissolve.`)) return;
    await send(pathOf("queries", this.id), { method: "DELETE" });
    await refresh();
    location.assign("#/");
  }
}
