// Whether a query has yet to be answered as it now stands. Until it is, what is shown of it is not known to be so.

import { get } from "./api.js";
import { Refresher } from "./refresher.js";
import { store } from "./store.js";

const PAUSE_MS = 1000;

export class Pending {
  id = "";
  isPending = false;
  /** Counts the readings that found it pending, so that each is followed by another. */
  tries = 0;
  refresher = new Refresher(PAUSE_MS, async () => {
    /** @type {{pending?: boolean}} */
    const { pending = false } = await get("v1/communities", { query: this.id, limit: 1 });
    this.isPending = pending;
    this.tries += Number(pending);
  });

  close() {
    this.refresher.close();
  }

  /** @param {string} id The query's, or nothing. */
  update(id) {
    this.id = id;
    if (store.queries?.has(id)) this.refresher.update(id, this.tries);
    else this.isPending = false;
  }

  inWords() {
    return this.isPending ? "Its answer to these rules is still being worked out." : null;
  }
}
