// The one way in which a view learns that what it has read may be out of date.

import { paced, sleep } from "../dom.js";
import { changed, store } from "./store.js";

/** A slow reading is followed by a rest this many times as long, so that an open page takes little from the daemon. */
const REST_PER_WORK = 3;

export class Refresher {
  /** What it last read for. */
  state = "";
  isClosed = false;

  /**
   * @param {number} pauseMs The least time between two readings.
   * @param {() => Promise<unknown>} read If it fails, it is tried again.
   */
  constructor(pauseMs, read) {
    this.readSoon = paced(pauseMs, async () => {
      if (this.isClosed) return;
      const began = performance.now();
      await read().catch(() => {
        this.state = "";
      });
      changed();
      await sleep(Math.min(10 * pauseMs, REST_PER_WORK * (performance.now() - began)));
    });
  }

  close() {
    this.isClosed = true;
  }

  /**
   * Reads again if the daemon has taken in anything at all, or if any of these differ.
   * @param {...unknown} others
   */
  update(...others) {
    const state = JSON.stringify([store.connections, store.status?.input_version, store.status?.clock, others]);
    if (!store.synced || document.hidden || state === this.state) return;
    this.state = state;
    this.readSoon();
  }
}
