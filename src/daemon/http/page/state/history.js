// Some of the change log, newest first: read back from the daemon a page at a time, and kept current by the stream.

import { sleep } from "../dom.js";
import { get, messageOf, Problem } from "./api.js";
import { changed, listeners, store } from "./store.js";

/**
 * The parameters of `/v1/history`.
 * @typedef {{query?: string, related?: boolean, user?: string, place?: string, type?: string[], members_only?: boolean, since?: string}} Filter
 */

/** @type {Change["type"][]} */
export const FIRST_AND_LAST = ["formed", "dissolved"];
const PAGE = 100;
const LARGEST_PAGE = 1000;
/** A page can be empty though there is more, so one reading makes several requests, but not without end. */
const SPARE_REQUESTS = 5;
const RETRY_MS = 1000;
/** The stream may add this many to those that were asked for, and then the oldest are dropped. */
const MOST_UNASKED = 2000;

/** @param {Change} change */
export const keyOf = (change) => `${change.query} ${change.seq}`;

/** @param {Change} change */
export const touchesMembers = (change) => change.users_added.length + change.users_removed.length > 0;

export class History {
  /** @type {Map<string, {change: Change, time: number}>} */
  known = new Map();
  /** @type {Change[] | null} */
  sorted = null;
  /** @type {{before?: string, until?: string} | null} Where reading goes on, or null once all is read. */
  next = {};
  /** @type {string[]} The other ids of the filter's `user`. */
  aliases = [];
  isLoading = false;
  /** Whether Kafka has deleted changes that came before these. */
  hasExpired = false;
  error = "";
  /** The connection that it was read in. Changes between two are missed, so each starts afresh. */
  connection = 0;
  /** Tells a late reply from the one that is wanted. */
  reading = 0;

  /**
   * @param {Filter} filter
   * @param {number} wanted How many to read at first.
   */
  constructor(filter, wanted = PAGE) {
    this.filter = filter;
    this.wanted = wanted;
    listeners.add(this.hear);
  }

  close() {
    listeners.delete(this.hear);
    this.reading += 1;
  }

  /** @param {Change} change */
  hear = (change) => {
    if (this.accepts(change)) this.add(change);
    if (this.known.size > this.wanted + MOST_UNASKED && !this.isLoading) this.dropOldest();
  };

  /** @param {Change} change */
  accepts(change) {
    const { query, related, user, place, type, members_only } = this.filter;
    const kin = related ? [change.split_from, change.merged_into] : [];
    return (
      (query === undefined || [change.query, change.group_of, ...kin].includes(query)) &&
      (user === undefined ||
        [user, ...this.aliases].some((id) => change.users_added.includes(id) || change.users_removed.includes(id))) &&
      (place === undefined || change.places_added.includes(place) || change.places_removed.includes(place)) &&
      (type === undefined || type.includes(change.type)) &&
      (!members_only || touchesMembers(change))
    );
  }

  /** @param {Change} change */
  add(change) {
    if (this.known.has(keyOf(change))) return;
    this.known.set(keyOf(change), { change, time: Date.parse(change.at) });
    this.sorted = null;
  }

  dropOldest() {
    const changes = this.changes();
    for (const change of changes.slice(this.wanted)) this.known.delete(keyOf(change));
    this.sorted = changes.slice(0, this.wanted);
    this.next = { until: this.sorted.at(-1)?.at };
  }

  /** Newest first, as a new array whenever they differ. */
  changes() {
    if (store.synced && this.connection !== store.connections) {
      this.connection = store.connections;
      Object.assign(this, { known: new Map(), sorted: null, next: {} });
      void this.read(0);
    }
    this.sorted ??= [...this.known.values()]
      .sort((a, b) => b.time - a.time || b.change.seq - a.change.seq)
      .map((it) => it.change);
    return this.sorted;
  }

  /** @param {number} more How many to want besides those that are known. */
  async read(more = PAGE) {
    const reading = ++this.reading;
    // For all queries at once the daemon cannot stop at `since`, and would read the whole log.
    const since = this.filter.query === undefined ? undefined : this.filter.since;
    this.wanted = Math.max(this.wanted, this.known.size + more);
    const most = SPARE_REQUESTS + this.wanted / LARGEST_PAGE;
    Object.assign(this, { isLoading: true, error: "" });
    for (let made = 0; made < most && this.next && (!made || this.known.size < this.wanted); made++) {
      try {
        const limit = Math.min(LARGEST_PAGE, Math.max(PAGE, this.wanted - this.known.size));
        /** @type {{changes: Change[], next: string | null, expired?: boolean}} */
        const page = await get("v1/history", { ...this.filter, since, ...this.next, limit });
        if (reading !== this.reading) return;
        for (const change of page.changes) this.add(change);
        const isPast = Date.parse(page.changes.at(-1)?.at ?? "") < Date.parse(this.filter.since ?? "");
        this.next = page.next === null || isPast ? null : { ...this.next, before: page.next };
        Object.assign(this, { hasExpired: page.expired === true && !isPast, error: "" });
        changed();
      } catch (error) {
        const isBusy = error instanceof Problem && [429, 503].includes(error.status);
        if (isBusy) await sleep(RETRY_MS);
        if (reading !== this.reading) return;
        this.error = messageOf(error);
        if (!isBusy) break;
      }
    }
    this.isLoading = false;
    changed();
  }
}
