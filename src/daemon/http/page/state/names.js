// The names of users and places. They are asked for together as ids come on screen, and again now and then, so that one
// that is changed or removed does not linger.

import { h, write } from "../dom.js";
import { get, submit } from "./api.js";

/** @typedef {"users" | "places"} Kind */

const KEPT_MS = 20_000;
const MOST_IN_A_REQUEST = 1000;

class Names {
  /** @type {Map<string, string>} */
  fresh = new Map();
  /** @type {Map<string, string>} Shown until they have been asked for again. */
  older = new Map();
  /** @type {Set<string>} */
  wanted = new Set();
  /** Settles when all that are wanted so far have been asked for. */
  asking = Promise.resolve();

  /**
   * @param {Kind} kind
   * @param {string} noun
   */
  constructor(kind, noun) {
    this.kind = kind;
    this.noun = noun;
    setInterval(() => document.hidden || this.expire(), KEPT_MS);
  }

  /**
   * The name, or the id until a name is known.
   * @param {string} id
   */
  of(id) {
    if (!this.fresh.has(id)) {
      if (!this.wanted.size) this.asking = this.asking.then(() => this.ask());
      this.wanted.add(id);
    }
    return this.fresh.get(id) ?? this.older.get(id) ?? this.unnamed(id);
  }

  /**
   * What stands for a name that is missing. A bare number would read as a count.
   * @param {string} id
   */
  unnamed(id) {
    return /^\d+$/.test(id) ? `${this.noun} ${id}` : id;
  }

  /**
   * Waits until `of` knows these.
   * @param {string[]} ids
   */
  async learn(ids) {
    for (const id of ids) this.of(id);
    await this.asking;
  }

  /**
   * The name, as an element that keeps itself current. It is isolated, so that right-to-left text cannot reorder a sentence.
   * @param {string} id
   */
  element(id) {
    const isKnown = this.fresh.has(id) || this.older.has(id);
    return h("bdi", { [`data-${this.kind}`]: id, class: !isKnown && "pending" }, this.of(id));
  }

  /** @returns {[id: string, element: Element][]} */
  onScreen() {
    const attribute = `data-${this.kind}`;
    return [...document.querySelectorAll(`[${attribute}]`)].map((it) => [it.getAttribute(attribute) ?? "", it]);
  }

  async ask() {
    const ids = [...this.wanted].filter((id) => !this.fresh.has(id));
    this.wanted.clear();
    for (let at = 0; at < ids.length; at += MOST_IN_A_REQUEST) {
      const some = ids.slice(at, at + MOST_IN_A_REQUEST);
      /** @type {Record<Kind, Record<string, string>> | null} */
      const reply = await submit("POST", "v1/names", { [this.kind]: some }).catch(() => null);
      // While the daemon is away, what was known stands.
      const names = reply ? new Map(Object.entries(reply[this.kind])) : this.older;
      for (const id of some) this.fresh.set(id, names.get(id) ?? this.unnamed(id));
    }
    for (const [id, element] of this.onScreen()) {
      const name = this.fresh.get(id);
      if (name === undefined) continue;
      write(element, name);
      element.removeAttribute("class");
    }
  }

  /** Asks again for those on screen. Any other is forgotten by the time after next. */
  expire() {
    this.older = this.fresh;
    this.fresh = new Map();
    for (const [id] of this.onScreen()) this.of(id);
  }
}

/**
 * @param {Kind} kind
 * @param {string} search
 * @param {number} limit
 * @returns {Promise<{matches: {id: string, name: string | null}[], total: number}>}
 */
export function findByName(kind, search, limit) {
  return get(`v1/${kind}`, { search, limit });
}

export const userNames = new Names("users", "Customer");
export const placeNames = new Names("places", "Store");

/** If names have just been wanted, this settles once they are known. */
export function awaitedNames() {
  return userNames.wanted.size + placeNames.wanted.size > 0 ? Promise.all([userNames.asking, placeNames.asking]) : null;
}
