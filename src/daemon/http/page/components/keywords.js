// A list of keywords, completed from those that places have.

import { button, fill, h, paced, set } from "../dom.js";
import { get } from "../state/api.js";
import { count } from "../words.js";

const MOST_OFFERS = 8;

export class KeywordInput {
  /** @type {string[]} */
  chosen = [];
  /** @type {{keyword: string, places: number}[]} */
  offers = [];
  active = -1;
  chips = h("span", { class: "chips" });
  input = h("input", {
    id: "field-keywords",
    role: "combobox",
    autocomplete: "off",
    autocapitalize: "none",
    "aria-autocomplete": "list",
    "aria-controls": "keyword-offers",
    "aria-expanded": "false",
  });
  list = h("div", { id: "keyword-offers", role: "listbox", "aria-label": "Keywords that places have", hidden: true });
  element = h("div", { class: "keywords" }, this.chips, this.input, this.list);
  complete = paced(100, () => this.fetchOffers());

  /** @param {() => void} changed */
  constructor(changed) {
    this.changed = changed;
    this.input.addEventListener("focus", this.complete);
    this.input.addEventListener("click", this.complete);
    this.input.addEventListener("input", () => {
      // A comma ends a keyword, typed or pasted.
      const words = this.input.value.split(",");
      const rest = words.pop() ?? "";
      if (words.length) this.add(words, rest);
      this.offer(this.offers, -1);
      this.complete();
    });
    this.input.addEventListener("blur", () => this.add([this.input.value]));
    this.input.addEventListener("keydown", (event) => this.press(event));
    // The input keeps the focus while an offer is clicked.
    this.list.addEventListener("mousedown", (event) => event.preventDefault());
  }

  /** @param {string[]} keywords */
  show(keywords) {
    this.chosen = [...new Set(keywords.map((keyword) => keyword.trim()).filter(Boolean))];
    const chip = (/** @type {string} */ keyword) =>
      button(keyword, () => this.remove(keyword), { class: "chip", "aria-label": `Remove ${keyword}` });
    fill(this.chips, ...this.chosen.map(chip));
    this.input.placeholder = this.chosen.length ? "" : "Type to complete; * is any place";
  }

  /** @param {string[]} words */
  add(words, rest = "") {
    this.input.value = rest;
    this.offer([], -1);
    if (!words.join("").trim()) return;
    this.show([...this.chosen, ...words]);
    this.changed();
  }

  /** @param {string | undefined} keyword */
  remove(keyword) {
    this.show(this.chosen.filter((other) => other !== keyword));
    this.input.focus();
    this.changed();
  }

  /** @param {KeyboardEvent} event */
  press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const word = this.offers[this.active]?.keyword ?? this.input.value;
    if (event.isComposing) return;
    if (step && !this.offers.length) this.complete();
    else if (step) this.offer(this.offers, Math.max(0, Math.min(this.offers.length - 1, this.active + step)));
    else if (event.key === "Enter" && word) this.add([word]);
    else if (event.key === "Escape") this.offer([], -1);
    else if (event.key === "Backspace" && !this.input.value) this.remove(this.chosen.at(-1));
    else return;
    event.preventDefault();
  }

  async fetchOffers() {
    const prefix = this.input.value;
    const limit = Math.min(1000, MOST_OFFERS + this.chosen.length);
    /** @type {{keywords: KeywordInput["offers"]}} */
    const { keywords } = await get("v1/keywords", { prefix, limit }).catch(() => ({ keywords: [] }));
    if (document.activeElement !== this.input || prefix !== this.input.value) return;
    const offers = keywords.filter(({ keyword }) => !this.chosen.includes(keyword)).slice(0, MOST_OFFERS);
    const active = offers.findIndex(({ keyword }) => keyword === this.offers[this.active]?.keyword);
    this.offer(offers, active);
  }

  /**
   * @param {KeywordInput["offers"]} offers
   * @param {number} active
   */
  offer(offers, active) {
    Object.assign(this, { offers, active });
    const options = offers.map(({ keyword, places }, at) => {
      const state = { id: `offer-${at}`, role: "option", "aria-selected": String(at === active) };
      const parts = [h("span", {}, keyword), h("span", { class: "muted" }, count(places, "place"))];
      return h("div", { ...state, click: () => this.add([keyword]) }, ...parts);
    });
    fill(this.list, ...options).hidden = !offers.length;
    set(this.input, {
      "aria-expanded": String(offers.length > 0),
      "aria-activedescendant": active >= 0 && `offer-${active}`,
    });
  }
}
