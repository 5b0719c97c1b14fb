// The top of a view: what it is about, its figures, and what can be done with it.

import { button, h, patch, set, write } from "../dom.js";
import { toBuilder } from "../links.js";
import { messageOf, pathOf, send } from "../state/api.js";
import { placeNames } from "../state/names.js";
import { refresh, store } from "../state/store.js";
import { number, placesOf, rules, sentence } from "../words.js";
import { Exports } from "./exports.js";

/** @typedef {() => import("./exports.js").Export[]} Offers */
/** @typedef {import("../dom.js").Child} Child */

/** Labels of figures that take no plural. */
const UNCOUNTED = /^at /;

export class Heading {
  title = h("h1");
  about = h("div");
  figures = h("dl", { class: "figures" });
  error = h("p", { class: "error", role: "alert" });

  /**
   * @param {Child} title
   * @param {Offers} exports
   * @param {...HTMLElement} controls They come before the exports.
   */
  constructor(title, exports, ...controls) {
    patch(this.title, title);
    this.actions = h("div", { class: "actions" }, ...controls, new Exports(exports, this.error).element);
    const heading = h("div", { class: "heading" }, this.title, this.about);
    this.element = h("header", {}, heading, h("div", { class: "aside" }, this.actions, this.figures));
  }

  /**
   * @param {Child[]} words
   * @param {[title: string, phrase: string][]} phrases
   */
  say(words, phrases = []) {
    const chips = phrases.map(([title, phrase]) => h("li", { title }, phrase));
    patch(this.about, h("p", {}, ...words), chips.length > 0 && h("ul", { class: "rules" }, ...chips));
  }

  /** @param {([value: number, noun: string, hint?: string] | false)[]} counts */
  count(counts) {
    const figures = counts.flatMap((figure) => {
      if (!figure) return [];
      const [value, noun, title] = figure;
      const label = h("dt", {}, value === 1 || UNCOUNTED.test(noun) ? noun : `${noun}s`);
      return [h("div", { title, class: noun === "at risk" && "risk" }, label, h("dd", {}, number(value)))];
    });
    patch(this.figures, ...figures);
  }
}

/** That of a registered query, or of one of its groups. */
export class QueryHeading extends Heading {
  edit = h("a", { class: "button" }, "Edit");
  remove = button("Delete", () => this.delete(), { class: "danger" });

  /**
   * @param {string} id What is shown.
   * @param {string} queryId The same, or the query whose group it is.
   * @param {Offers} exports
   * @param {...HTMLElement} controls
   */
  constructor(id, queryId, exports, ...controls) {
    super(id, exports, ...controls);
    this.id = id;
    if (id === queryId) this.actions.append(this.edit, this.remove);
  }

  /**
   * @param {Query | undefined} query
   * @param {(places: HTMLElement) => Child[]} words It is given the query's places.
   */
  describe(query, words) {
    this.remove.hidden = store.status?.access !== "write";
    set(this.edit, { href: toBuilder(query ?? { id: this.id }) });
    if (!query) return this.say([]);
    const places = placesOf(query, 8, (id) => placeNames.of(id));
    this.say(words(h("b", {}, places)), rules(query));
  }

  async delete() {
    const what = store.queries?.get(this.id)?.user === "*" ? "every group" : "the community";
    if (!confirm(`Delete the query ${this.id}? Its subscribers will see ${what} dissolve.`)) return;
    write(this.error, "");
    try {
      await send(pathOf("queries", this.id), { method: "DELETE" });
      await refresh();
      location.assign("#/");
    } catch (error) {
      write(this.error, `That failed: ${sentence(messageOf(error))}`);
    }
  }
}
