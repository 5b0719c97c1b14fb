// The top of a view: what it is about, its figures, and what can be done with it.

import { button, h, patch, set, write } from "../dom.js";
import { toEditor } from "../links.js";
import { isPassing, messageOf, pathOf, send } from "../state/api.js";
import { placeNames } from "../state/names.js";
import { refresh, store } from "../state/store.js";
import { number, placesOf, rules, sentence } from "../words.js";
import { Exports } from "./exports.js";
import { warningOf } from "./sentences.js";

/** @typedef {() => import("./exports.js").Export[]} Offers */
/** @typedef {import("../dom.js").Child} Child */

/** Labels of figures that take no plural. */
const UNCOUNTED = /^at /;
/** The rules that few readers need, which are behind a fold. */
const FOLDED = ["k", "max_hops", "min_influence", "shared_places", "follow"];

/** @param {[title: string, phrase: string][]} phrases */
function chips(phrases) {
  return (
    phrases.length > 0 && h("ul", { class: "rules" }, ...phrases.map(([title, phrase]) => h("li", { title }, phrase)))
  );
}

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
   * @param {...Child} more
   */
  say(words, phrases = [], ...more) {
    patch(this.about, h("p", {}, ...words), chips(phrases), ...more);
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
   * @param {Child[]} method How the answer was found.
   */
  describe(query, words, method = []) {
    this.remove.hidden = store.status?.access !== "write";
    set(this.edit, { href: toEditor(this.id) });
    if (!query) return this.say([]);
    const places = placesOf(query, 8, (id) => placeNames.of(id));
    const folded = [
      chips(rules(query).filter(([field]) => FOLDED.includes(field))),
      h("p", { class: "muted" }, ...method),
    ];
    this.say(
      words(h("b", {}, places)),
      rules(query).filter(([field]) => !FOLDED.includes(field)),
      h("details", { class: "fold" }, h("summary", {}, "How it is found"), ...folded),
      ...(store.warnings.get(this.id) ?? []).map(warningOf),
    );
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
      const lead = isPassing(error) ? "It is not known whether it was deleted" : "That failed";
      write(this.error, `${lead}: ${sentence(messageOf(error))}`);
    }
  }
}
