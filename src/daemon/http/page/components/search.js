// The box in the header that finds a store or a customer by name or id.

import { fill, h, paced, set } from "../dom.js";
import { toCommunity, toCustomer, toStore } from "../links.js";
import { findByName } from "../state/names.js";
import { store } from "../state/store.js";
import { groupNumber, number } from "../words.js";

/** @typedef {{label: string, detail: string, href: string}} Offer */
/** @typedef {{title: string, offers: Offer[], total: number}} Section */

const MOST_OF_A_KIND = 6;
const PAUSE_MS = 150;

/**
 * The number in "Group 3", if that is what was typed.
 * @param {string} text
 */
export function typedGroupNumber(text) {
  return Number(/^group\s*(\d+)$/i.exec(text)?.[1] ?? Number.NaN);
}

/**
 * The queries and groups that some text names.
 * @param {string} text
 * @returns {Offer[]}
 */
function communitiesNamed(text) {
  const ids = [text, ...store.everyGroup.map((query) => `${query}~${typedGroupNumber(text)}`)];
  return ids.flatMap((id) => {
    if (!store.standings.has(id) && !store.queries?.has(id)) return [];
    const parent = store.standings.get(id)?.group_of;
    return {
      label: parent === undefined ? id : `Group ${groupNumber(id)}`,
      detail: parent ?? "",
      href: toCommunity(id),
    };
  });
}

export class Search {
  /** @type {Offer[]} */
  offers = [];
  active = 0;
  /** The text that the offers are for, and whether Enter was pressed before they came. */
  offeredFor = "";
  isAwaited = false;
  input = h("input", {
    type: "search",
    role: "combobox",
    placeholder: "Find a store or a customer",
    autocomplete: "off",
    "aria-label": "Find a store or a customer",
    "aria-controls": "found",
    "aria-expanded": "false",
  });
  list = h("div", { id: "found", role: "listbox", "aria-label": "Matches", hidden: true });

  /** @param {HTMLElement} parent */
  constructor(parent) {
    fill(parent, this.input, this.list);
    const find = paced(PAUSE_MS, () => this.find());
    set(this.input, { input: find, focus: find, blur: () => this.shut() });
    this.input.addEventListener("keydown", (event) => this.press(event));
    // The input keeps the focus while an offer is clicked.
    set(this.list, { mousedown: (event) => event.preventDefault() });
  }

  shut() {
    Object.assign(this, { offers: [], offeredFor: "", isAwaited: false });
    this.list.hidden = true;
    set(this.input, { "aria-expanded": "false", "aria-activedescendant": null });
  }

  /** @param {KeyboardEvent} event */
  press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing) return;
    if (step) this.activate(this.active + step);
    else if (event.key !== "Enter") return;
    else if (this.offeredFor === this.input.value.trim()) this.open(this.offers[this.active]);
    else this.isAwaited = true;
    event.preventDefault();
  }

  /** @param {Offer | undefined} offer */
  open(offer) {
    if (!offer) return;
    this.input.value = "";
    this.shut();
    location.assign(offer.href);
  }

  async find() {
    const text = this.input.value.trim();
    if (!text) return this.shut();
    /** @type {(title: string, kind: "users" | "places", to: (id: string) => string) => Promise<Section>} */
    const section = async (title, kind, to) => {
      const { matches, total } = await findByName(kind, text, MOST_OF_A_KIND);
      return {
        title,
        total,
        offers: matches.map(({ id, name }) => ({ label: name ?? id, detail: name ? id : "", href: to(id) })),
      };
    };
    const sections = await Promise.all([
      section("Stores", "places", toStore),
      section("Customers", "users", toCustomer),
    ]).catch(() => null);
    if (document.activeElement !== this.input || text !== this.input.value.trim()) return;
    const named = communitiesNamed(text);
    sections?.unshift({ title: "Queries and groups", total: named.length, offers: named });
    this.offer(text, sections);
    if (this.isAwaited) this.open(this.offers[this.active]);
    this.isAwaited = false;
  }

  /**
   * @param {string} text
   * @param {Section[] | null} sections Null if the daemon did not answer.
   */
  offer(text, sections) {
    this.offeredFor = text;
    this.offers = sections?.flatMap((it) => it.offers) ?? [];
    const groups = (sections ?? []).map(({ title, offers, total }) => {
      const options = offers.map((offer) => {
        const option = { id: `found-${this.offers.indexOf(offer)}`, role: "option", click: () => this.open(offer) };
        return h("div", option, h("bdi", {}, offer.label), h("small", {}, offer.detail));
      });
      const head = h(
        "h3",
        { role: "presentation" },
        title,
        total > offers.length && ` · ${offers.length} of ${number(total)}`,
      );
      return total > 0 && h("div", { role: "group", "aria-label": title }, head, ...options);
    });
    const none = sections ? "No store or customer has that name or id." : "The daemon cannot be searched now.";
    fill(this.list, ...groups, !this.offers.length && h("p", { class: "muted" }, none)).hidden = false;
    set(this.input, { "aria-expanded": "true" });
    const isExact = (/** @type {Offer} */ it) => it.detail === text || it.label.toLowerCase() === text.toLowerCase();
    this.activate(this.offers.findIndex(isExact));
  }

  /** @param {number} active */
  activate(active) {
    this.active = Math.max(0, Math.min(this.offers.length - 1, active));
    this.list.querySelectorAll("[role=option]").forEach((option, at) => {
      set(option, { "aria-selected": String(at === this.active) });
      if (at === this.active) option.scrollIntoView({ block: "nearest" });
    });
    set(this.input, { "aria-activedescendant": this.offers.length > 0 && `found-${this.active}` });
  }
}
