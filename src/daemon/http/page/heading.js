// The top of a registered query's view, or a group's: what it asks for, its figures, and what can be done with it.

import { messageOf, pathOf, send } from "./api.js";
import { button, fill, h, set, write } from "./dom.js";
import { toBuilder } from "./links.js";
import { refresh, store } from "./store.js";
import { number, placesOf, rules, sentence } from "./words.js";

export class Heading {
  /** What the description and the figures were last made for. */
  made = { about: "", figures: "" };
  about = h("div");
  figures = h("dl", { class: "figures" });
  error = h("p", { class: "error", role: "alert" });
  edit = h("a", { class: "button" }, "Edit");
  remove = button("Delete", () => this.attempt(() => this.delete()), { class: "danger" });

  /**
   * @param {string} id What is shown.
   * @param {string} queryId The same, or the query whose group it is.
   * @param {...HTMLElement} actions Any besides editing and deleting.
   */
  constructor(id, queryId, ...actions) {
    this.id = id;
    this.queryId = queryId;
    const heading = h("div", { class: "heading" }, h("h1", {}, id), this.about);
    const buttons = h("div", { class: "actions" }, this.edit, ...actions, this.remove);
    this.element = h("header", {}, heading, h("div", { class: "aside" }, buttons, this.figures));
    if (id !== queryId) write(this.edit, "Edit query");
  }

  /**
   * @param {Query | undefined} query
   * @param {...(HTMLElement | string)} lead What comes before the query's places.
   */
  describe(query, ...lead) {
    this.remove.hidden = store.status?.access !== "write" || this.id !== this.queryId;
    const about = JSON.stringify([query, lead.map((part) => (typeof part === "string" ? part : part.textContent))]);
    if (about === this.made.about) return;
    this.made.about = about;
    const phrases = query ? rules(query).map(([field, phrase]) => h("li", { title: field }, phrase)) : [];
    fill(
      this.about,
      query && h("p", {}, ...lead, h("b", {}, placesOf(query, 8))),
      h("ul", { class: "rules", "aria-label": "Rules" }, ...phrases),
    );
    set(this.edit, { href: toBuilder(query ?? { id: this.queryId }) });
  }

  /**
   * @param {[value: number, noun: string][]} counts
   * @param {number | null} upperBound Given if the answer is not proven.
   */
  count(counts, upperBound = null) {
    const figures = JSON.stringify([counts, upperBound]);
    if (figures === this.made.figures) return;
    this.made.figures = figures;
    /** @type {(value: number, name: string, title?: string) => HTMLElement} */
    const figure = (value, name, title) => h("div", { title }, h("dt", {}, name), h("dd", {}, number(value)));
    fill(
      this.figures,
      ...counts.map(([value, noun]) => figure(value, value === 1 ? noun : `${noun}s`)),
      upperBound !== null &&
        figure(upperBound, "at most", "The search ran out of budget before it proved this the best"),
    );
  }

  /** @param {() => Promise<void>} action */
  async attempt(action) {
    write(this.error, "");
    await action().catch((error) => write(this.error, `That failed: ${sentence(messageOf(error))}`));
  }

  async delete() {
    const what = store.queries?.get(this.id)?.user === "*" ? "every group" : "the community";
    if (!confirm(`Delete the query ${this.id}? Its subscribers will see ${what} dissolve.`)) return;
    await send(pathOf("queries", this.id), { method: "DELETE" });
    await refresh();
    location.assign("#/");
  }
}
