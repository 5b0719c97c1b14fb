// What the daemon knows of one customer or store, read again now and then as the clock moves.

import { sentence } from "../words.js";
import { get, messageOf, Problem, pathOf } from "./api.js";
import { changed, store } from "./store.js";

const STALE_AFTER_MS = 3000;

/** @template T */
export class Details {
  /** @type {T | null} */
  value = null;
  error = "";
  isMissing = false;
  /** What it was last read for, and when. */
  read = { state: "", at: Number.NEGATIVE_INFINITY };

  /**
   * @param {"users" | "places"} kind
   * @param {string} id
   */
  constructor(kind, id) {
    this.path = pathOf(kind, id);
  }

  current() {
    const state = `${store.connections} ${store.status?.clock}`;
    if (
      store.synced &&
      !this.isMissing &&
      state !== this.read.state &&
      performance.now() > this.read.at + STALE_AFTER_MS
    ) {
      this.read = { state, at: performance.now() };
      void this.fetch();
    }
    return this.value;
  }

  async fetch() {
    try {
      Object.assign(this, { value: await get(this.path), error: "" });
    } catch (error) {
      this.isMissing = error instanceof Problem && error.status === 404;
      this.read.state = "";
      if (this.isMissing) this.value = null;
      if (!this.value)
        this.error = this.isMissing
          ? "Nothing is known under this id. It may have been removed."
          : `It cannot be read: ${sentence(messageOf(error))}`;
    }
    changed();
  }
}
