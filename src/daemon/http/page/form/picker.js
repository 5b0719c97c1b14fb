// A field in which customers, stores or keywords are picked by name. What is typed and not picked is looked up, and marked
// if it is unknown.

import { button, fill, h, paced, set } from "../dom.js";
import { get } from "../state/api.js";
import { findByName, placeNames, userNames } from "../state/names.js";
import { count, number } from "../words.js";

/** @typedef {{id: string, label: string, detail: string}} Offer */
/** @typedef {{id: string, problem?: string, nearest?: string}} Lookup */
/**
 * @typedef {object} Source
 * @property {string} noun
 * @property {string} placeholder
 * @property {(text: string, limit: number) => Promise<Offer[]>} offers
 * @property {(text: string) => Promise<Lookup>} lookUp
 * @property {(id: string) => Node | string} label
 */

const MOST_OFFERS = 8;
/** A query may list thousands of stores. So many are shown, and looked up. */
const MOST_CHIPS = 40;

/**
 * @param {"users" | "places"} kind
 * @param {string} noun
 * @param {typeof userNames} names
 * @returns {Source}
 */
function named(kind, noun, names) {
  return {
    noun,
    placeholder: `A ${noun}'s name or id`,
    label: (id) => names.element(id),
    async offers(text, limit) {
      const { matches } = await findByName(kind, text, limit);
      return matches.map(({ id, name }) => ({ id, label: name ?? id, detail: name ? id : "" }));
    },
    async lookUp(text) {
      const { matches, total } = await findByName(kind, text, 2);
      const [first] = matches;
      const wholly = matches.filter((it) => it.name?.toLowerCase() === text.toLowerCase());
      if (first && (first.id === text || wholly.length === 1 || (total === 1 && first.name))) return { id: first.id };
      const problem = total ? `${count(total, noun)} match “${text}”; pick one` : `No ${noun} is known as “${text}”`;
      return { id: text, problem };
    },
  };
}

/** @type {(prefix: string, limit: number) => Promise<{keywords: {keyword: string, places: number}[], is_keyword: boolean, nearest?: string}>} */
const findKeywords = (prefix, limit) => get("v1/keywords", { prefix, limit });

export const CUSTOMERS = named("users", "customer", userNames);
export const STORES = named("places", "store", placeNames);
/** @type {Source} */
export const KEYWORDS = {
  noun: "kind",
  placeholder: "Any kind",
  label: (keyword) => (keyword === "*" ? "Any kind" : keyword),
  async offers(text, limit) {
    const { keywords } = await findKeywords(text, limit);
    return keywords.map(({ keyword, places }) => ({ id: keyword, label: keyword, detail: count(places, "place") }));
  },
  async lookUp(text) {
    const { keywords, is_keyword, nearest } = await findKeywords(text, 1);
    return is_keyword || text === "*"
      ? { id: text }
      : { id: text, problem: `No store is of the kind “${text}”`, nearest: nearest ?? keywords[0]?.keyword };
  },
};

export class Picker {
  /** @type {string[]} */
  chosen = [];
  /** @type {Map<string, Lookup>} Those that were looked up in vain. */
  unknown = new Map();
  /** Settles when all that has been typed is looked up. */
  settled = Promise.resolve();
  /** @type {Offer[]} */
  offers = [];
  active = -1;
  chips = h("span", { class: "chips" });
  problems = h("small", { class: "error", role: "status" });
  complete = paced(100, () => this.fetchOffers());

  /**
   * @param {string} id
   * @param {Source} source
   * @param {{takesSeveral: boolean, changed: () => void}} options
   */
  constructor(id, source, { takesSeveral, changed }) {
    this.source = source;
    this.takesSeveral = takesSeveral;
    this.changed = changed;
    this.list = h("div", { id: `${id}-offers`, role: "listbox", "aria-label": `Each ${source.noun}`, hidden: true });
    /** @type {HTMLInputElement} */
    this.input = h("input", {
      id,
      role: "combobox",
      autocomplete: "off",
      autocapitalize: "none",
      placeholder: source.placeholder,
      "aria-autocomplete": "list",
      "aria-controls": this.list.id,
      "aria-expanded": "false",
      focus: () => takesSeveral && this.complete(),
      click: () => takesSeveral && this.complete(),
      input: () => this.type(),
      blur: () => this.enter([this.input.value]),
      // What is typed is no choice yet.
      change: (event) => event.stopPropagation(),
    });
    this.input.addEventListener("keydown", (event) => this.press(event));
    // The input keeps the focus while an offer is clicked.
    this.list.addEventListener("mousedown", (event) => event.preventDefault());
    this.element = h("div", { class: "picker" }, this.chips, this.input, this.list);
  }

  /** @param {string[]} ids */
  show(ids) {
    this.chosen = [...new Set(ids)];
    this.unknown.clear();
    this.draw();
    const check = async (/** @type {string} */ id) => {
      const found = await this.lookUp(id);
      if (found.problem) this.unknown.set(id, found);
    };
    this.later(() => Promise.all(this.chosen.slice(0, MOST_CHIPS).map(check)));
  }

  /** @param {() => Promise<unknown>} job */
  later(job) {
    this.settled = this.settled.then(job).then(() => this.draw());
  }

  /**
   * While the daemon cannot be asked, it is taken for an id.
   * @param {string} text
   * @returns {Promise<Lookup>}
   */
  lookUp(text) {
    return this.source.lookUp(text).catch(() => ({ id: text }));
  }

  lookups() {
    return this.chosen.flatMap((id) => this.unknown.get(id) ?? []);
  }

  draw() {
    /** @param {string} id */
    const chip = (id) => {
      const element = button("", () => this.remove(id), { class: this.unknown.has(id) ? "chip unknown" : "chip" });
      return fill(element, h("span", { class: "unseen" }, "Remove "), this.source.label(id));
    };
    const rest = this.chosen.length - MOST_CHIPS;
    fill(this.chips, ...this.chosen.slice(0, MOST_CHIPS).map(chip), rest > 0 && ` and ${number(rest)} more`);
    const problems = this.lookups().flatMap(({ id, problem, nearest }) => [
      `${problem}. `,
      nearest !== undefined && button(`Use ${nearest}`, () => this.pick(nearest, id), { class: "link" }),
    ]);
    fill(this.problems, ...problems);
    // Offers that nobody has asked for would cover what is wrong.
    if (problems.length && !this.input.value) this.offer([], -1);
    set(this.input, {
      placeholder: this.chosen.length ? "" : this.source.placeholder,
      "aria-invalid": problems.length > 0 && "true",
    });
  }

  type() {
    // A comma ends one of several, typed or pasted.
    const texts = this.takesSeveral ? this.input.value.split(",") : [this.input.value];
    const rest = texts.pop() ?? "";
    if (texts.length) this.enter(texts, rest);
    this.offer(this.offers, -1);
    this.complete();
  }

  /** @param {string[]} texts */
  enter(texts, rest = "") {
    this.input.value = rest;
    this.offer([], -1);
    for (const text of texts.map((it) => it.trim()).filter(Boolean)) {
      this.later(async () => {
        const found = await this.lookUp(text);
        if (found.problem) this.unknown.set(found.id, found);
        this.add(found.id);
      });
    }
  }

  /**
   * @param {string} id
   * @param {string} [instead]
   */
  pick(id, instead) {
    this.input.value = "";
    this.offer([], -1);
    this.unknown.delete(id);
    this.chosen = this.chosen.filter((other) => other !== instead);
    this.add(id);
  }

  /** @param {string} id */
  add(id) {
    this.chosen = [...new Set([...(this.takesSeveral ? this.chosen : []), id])];
    this.draw();
    this.changed();
  }

  /** @param {string | undefined} id */
  remove(id) {
    this.chosen = this.chosen.filter((other) => other !== id);
    this.draw();
    this.input.focus();
    this.changed();
  }

  /** @param {KeyboardEvent} event */
  press(event) {
    const [step, offer] = [{ ArrowDown: 1, ArrowUp: -1 }[event.key], this.offers[this.active]];
    if (event.isComposing) return;
    if (step && !this.offers.length) this.complete();
    else if (step) this.offer(this.offers, Math.max(0, Math.min(this.offers.length - 1, this.active + step)));
    else if (event.key === "Enter" && offer) this.pick(offer.id);
    else if (event.key === "Enter" && this.input.value) this.enter([this.input.value]);
    else if (event.key === "Escape") this.offer([], -1);
    else if (event.key === "Backspace" && !this.input.value) this.remove(this.chosen.at(-1));
    else return;
    event.preventDefault();
  }

  async fetchOffers() {
    const text = this.input.value;
    const found = await this.source.offers(text, Math.min(1000, MOST_OFFERS + this.chosen.length)).catch(() => []);
    if (document.activeElement !== this.input || text !== this.input.value) return;
    if (!text && this.lookups().length) return;
    const offers = found.filter(({ id }) => !this.chosen.includes(id)).slice(0, MOST_OFFERS);
    const active = offers.findIndex(({ id }) => id === this.offers[this.active]?.id);
    this.offer(offers, active);
  }

  /**
   * @param {Offer[]} offers
   * @param {number} active
   */
  offer(offers, active) {
    Object.assign(this, { offers, active });
    const options = offers.map(({ id, label, detail }, at) => {
      const state = { id: `${this.list.id}-${at}`, role: "option", "aria-selected": String(at === active) };
      return h(
        "div",
        { ...state, click: () => this.pick(id) },
        h("bdi", {}, label),
        h("span", { class: "muted" }, detail),
      );
    });
    fill(this.list, ...options).hidden = !offers.length;
    set(this.input, {
      "aria-expanded": String(offers.length > 0),
      "aria-activedescendant": active >= 0 && `${this.list.id}-${active}`,
    });
  }
}
