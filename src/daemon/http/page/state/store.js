// What the page knows of the daemon, kept current by the event stream and a poll of the status.

import { sleep } from "../dom.js";
import { follow, get, Problem } from "./api.js";

const POLL_MS = 1000;
/** So many groups that have ended are remembered, for the rows and tiles that still show them. */
const MOST_ENDED = 200;

export const store = {
  /** @type {Status | null} */
  status: null,
  reachable: true,
  /** Whether the communities are current. */
  synced: false,
  /** Counts the times that all must be read anew: when the stream begins, and when a customer is erased from the past. */
  connections: 0,
  /** @type {Map<string, Query> | null} A new map after each change to the queries. */
  queries: null,
  /** @type {string[]} The ids of the queries for every group. */
  everyGroup: [],
  /** @type {Map<string, Standing>} */
  standings: new Map(),
  /** Counts the times that a community or its risk has changed. */
  version: 0,
  /** @type {Map<string, Set<string>>} For each query, its groups that have members. */
  groups: new Map(),
  /** Counts the times that a group has formed or ended. */
  groupsVersion: 0,
  /** The id whose view is open. It is not forgotten. */
  viewed: "",
  /** @type {Map<string, string[]>} What the daemon warned of when a query was saved here. */
  warnings: new Map(),
};

/** @type {Set<(change: Change) => void>} Each hears of every change. */
export const listeners = new Set();
/** @type {Set<string>} Oldest first. */
const ended = new Set();
/** Has the page drawn again soon. */
export let changed = () => {};
let queriesVersion = "";

/**
 * @param {() => void} onChange
 * @param {() => Promise<void>} signIn Asks for a token.
 */
export function connect(onChange, signIn) {
  changed = onChange;
  /** @param {unknown} error */
  const refused = (error) => error instanceof Problem && error.status === 401;
  void (async () => {
    for (;;) {
      await refresh().then(
        () => sleep(POLL_MS),
        (error) => (refused(error) ? signIn() : sleep(POLL_MS)),
      );
    }
  })();
  void (async () => {
    for (;;) {
      if (store.status && store.reachable) await followOnce().catch(() => {});
      await sleep(store.connections ? POLL_MS : POLL_MS / 10);
    }
  })();
}

/** Reads the status, and the queries if they have changed. */
export async function refresh() {
  try {
    /** @type {Status} */
    const status = await get("v1/status");
    // The status waits for the slowest query, so the feed may already have taken the clock further.
    const shown = store.status?.instance === status.instance ? store.status?.clock : null;
    if (shown && status.clock && Date.parse(shown) > Date.parse(status.clock)) status.clock = shown;
    if (store.synced && store.status?.removals !== status.removals) store.connections += 1;
    Object.assign(store, { status, reachable: true });
    const version = `${status.instance} ${status.queries_version}`;
    if (version !== queriesVersion && ["joining", "publishing", "standing_by"].includes(status.phase)) {
      store.queries = await readQueries();
      store.everyGroup = [...store.queries.keys()].filter(isEveryGroup);
      queriesVersion = version;
    }
  } catch (error) {
    store.reachable = error instanceof Problem && [401, 503].includes(error.status);
    throw error;
  } finally {
    changed();
  }
}

async function readQueries() {
  /** @type {Map<string, Query>} */
  const queries = new Map();
  for (let after = /** @type {string | null} */ (""); after !== null; ) {
    /** @type {{queries: Query[], next: string | null}} */
    const page = await get("v1/queries", { after, limit: 1000 });
    for (const query of page.queries) queries.set(query.id, query);
    after = page.next;
  }
  return queries;
}

async function followOnce() {
  /** @type {Map<string, Standing>} */
  const standings = new Map();
  try {
    await follow((name, data) => {
      if (name === "community") {
        const answer = /** @type {Answer & {seq: number}} */ (data);
        standings.set(answer.query, { ...answer, user_count: answer.users.length, place_count: answer.places.length });
      } else if (name === "synced") {
        Object.assign(store, { standings, groups: new Map(), synced: true, connections: store.connections + 1 });
        store.groupsVersion += 1;
        ended.clear();
        for (const standing of standings.values()) noteGroup(standing);
        store.version += 1;
      } else if (name === "change") {
        const change = /** @type {Change} */ (data);
        const standing = after(change, standings.get(change.query));
        standings.set(change.query, standing);
        store.version += 1;
        if (change.type !== "changed") noteGroup(standing);
        for (const listener of listeners) listener(change);
        // The status is only polled, and its clock should not trail the feed.
        if (store.status?.clock && Date.parse(change.at) > Date.parse(store.status.clock))
          store.status.clock = change.at;
      }
      changed();
    });
  } finally {
    store.synced = false;
    changed();
  }
}

/**
 * @param {Change} change
 * @param {Standing | undefined} before
 * @returns {Standing}
 */
function after({ users_added, users_removed, places_added, places_removed, ...rest }, before) {
  /** @type {(ids: string[] | undefined, added: string[], removed: string[]) => string[]} */
  const apply = (ids, added, removed) => {
    const gone = new Set(removed);
    return (ids ?? []).filter((id) => !gone.has(id)).concat(added);
  };
  const users = apply(before?.users, users_added, users_removed);
  return { ...rest, users, places: apply(before?.places, places_added, places_removed) };
}

/**
 * Lists a group under its query, or takes it off. Of those that have ended, the oldest are forgotten.
 * @param {Standing} standing
 */
function noteGroup({ query: id, group_of, user_count }) {
  if (group_of === undefined) return;
  const groups = store.groups.get(group_of) ?? new Set();
  store.groups.set(group_of, groups);
  store.groupsVersion += 1;
  if (user_count) return void groups.add(id);
  groups.delete(id);
  if (!groups.size) store.groups.delete(group_of);
  ended.add(id);
  for (const oldest of ended) {
    if (ended.size <= MOST_ENDED) break;
    if (oldest === store.viewed) continue;
    ended.delete(oldest);
    store.standings.delete(oldest);
  }
}

/** @param {string} id */
export function isEveryGroup(id) {
  return store.queries?.get(id)?.user === "*";
}

/**
 * A query's groups that have members.
 * @param {string} id
 */
export function groupsOf(id) {
  return [...(store.groups.get(id) ?? [])].flatMap((group) => store.standings.get(group) ?? []);
}

/**
 * The communities that have members and pass a test.
 * @param {(standing: Standing) => boolean} test
 */
export function communities(test) {
  return [...store.standings.values()].filter((it) => it.user_count > 0 && test(it));
}

/** The daemon's clock, which is 0 before the first check-in. */
export function clockMs() {
  return Date.parse(store.status?.clock ?? "") || 0;
}

/**
 * Why a query's answer is not being kept current, if it is not.
 * @param {string} id
 */
export function troubleWith(id) {
  const { suspended = {}, failing = {} } = store.status ?? {};
  if (Object.hasOwn(suspended, id)) return `Suspended: ${suspended[id]}`;
  return Object.hasOwn(failing, id) ? `Failing: ${failing[id]}` : null;
}
