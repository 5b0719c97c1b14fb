// What the daemon knows of one customer or store.

import { sentence } from "../words.js";
import { get, messageOf, Problem, pathOf } from "./api.js";
import { Refresher } from "./refresher.js";

const PAUSE_MS = 1500;

/** @template T */
export class Details {
  /** @type {T | null} */
  value = null;
  error = "";
  isMissing = false;
  refresher = new Refresher(PAUSE_MS, () => this.fetch());

  /**
   * @param {"users" | "places"} kind
   * @param {string} id
   */
  constructor(kind, id) {
    this.path = pathOf(kind, id);
  }

  current() {
    this.refresher.update();
    return this.value;
  }

  async fetch() {
    try {
      Object.assign(this, { value: await get(this.path), error: "", isMissing: false });
    } catch (error) {
      this.isMissing = error instanceof Problem && error.status === 404;
      if (this.isMissing) {
        Object.assign(this, { value: null, error: "Nothing is known under this id. It may have been removed." });
        return;
      }
      if (!this.value) this.error = `It cannot be read: ${sentence(messageOf(error))}`;
      throw error;
    }
  }
}
