// What the page knows of the daemon, kept current by the event stream and a poll of the status.

import { follow, get, Problem, pathOf } from "./api.js";
import { sleep } from "./dom.js";

const POLL_MS = 1000;
const MOST_CHANGES_OF_A_QUERY = 200;
/** So many groups that have ended are remembered, for the links that still lead to them. */
const MOST_ENDED = 200;

export const store = {
  /** @type {Status | null} */
  status: null,
  reachable: true,
  /** Whether the communities are current. */
  synced: false,
  /** Counts the times that the stream has begun anew. */
  connections: 0,
  /** @type {Map<string, Query> | null} A new map after each change to the queries. */
  queries: null,
  /** @type {Map<string, Standing>} */
  standings: new Map(),
  /** @type {Map<string, Set<string>>} For each query, its groups that have members. */
  groups: new Map(),
  /** Counts the times that a group has formed or ended. */
  groupsVersion: 0,
  /** The id whose view is open. It is not forgotten. */
  viewed: "",
};

/** @type {Map<string, {changes: Change[], fetchedIn: number}>} Only for the queries that have been on screen. */
const histories = new Map();
/** @type {Set<string>} Oldest first. */
const ended = new Set();
let changed = () => {};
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
    Object.assign(store, { status, reachable: true });
    const version = `${status.instance} ${status.queries_version}`;
    if (version !== queriesVersion && ["joining", "publishing", "standing_by"].includes(status.phase)) {
      store.queries = await readQueries();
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
        const { users, places, ...rest } = /** @type {Answer & {seq: number}} */ (data);
        standings.set(rest.query, { ...rest, user_count: users.length, place_count: places.length });
      } else if (name === "synced") {
        Object.assign(store, { standings, groups: new Map(), synced: true, connections: store.connections + 1 });
        store.groupsVersion += 1;
        ended.clear();
        for (const standing of standings.values()) noteGroup(standing);
        // A history that does not lead to the community as it stands has a gap, or is from another deployment.
        for (const [id, { changes }] of histories) {
          const [last, now] = [changes.at(-1), standings.get(id)];
          if (!last || last.seq !== now?.seq || last.at !== now?.at) histories.delete(id);
        }
      } else if (name === "change") {
        const change = /** @type {Change} */ (data);
        const split_from = change.split_from ?? standings.get(change.query)?.split_from;
        standings.set(change.query, split_from ? { ...change, split_from } : change);
        remember(change.query, [change]);
        if (change.group_of !== undefined && change.type !== "changed") {
          remember(change.group_of, [change]);
          noteGroup(change);
        }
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
    histories.delete(oldest);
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
 * @param {string} id
 * @param {Change[]} more
 */
function remember(id, more) {
  const history = histories.get(id);
  if (!history) return;
  const ofGroups = isEveryGroup(id);
  /** @type {(change: Change) => boolean} */
  const belongs = (change) => (ofGroups ? change.group_of === id && change.type !== "changed" : change.query === id);
  const distinct = new Map([...history.changes, ...more].map((change) => [`${change.query} ${change.seq}`, change]));
  const changes = [...distinct.values()].filter(belongs);
  changes.sort((a, b) => (ofGroups ? Date.parse(a.at) - Date.parse(b.at) : a.seq - b.seq));
  history.changes = changes.slice(-MOST_CHANGES_OF_A_QUERY);
}

/**
 * A query's recent changes, oldest first, as a new array whenever they differ. The first call fetches them.
 * Those of a query for every group are its groups' first and last.
 * @param {string} id
 */
export function changesOf(id) {
  const history = histories.get(id) ?? { changes: [], fetchedIn: 0 };
  histories.set(id, history);
  if (store.synced && history.fetchedIn !== store.connections) {
    history.fetchedIn = store.connections;
    if (store.standings.has(id) || isEveryGroup(id)) {
      /** @type {Promise<{changes: Change[]}>} */
      const fetched = get(`${pathOf("communities", id)}/changes`);
      // Without them, the history starts with the next change.
      fetched.then(({ changes }) => remember(id, changes)).then(changed, () => {});
    }
  }
  return history.changes;
}

/**
 * A query's size over time, up to the daemon's clock.
 * @param {string} id
 * @returns {[timeMs: number, size: number][]}
 */
export function sizesOf(id) {
  const standing = store.standings.get(id);
  const known = changesOf(id);
  const steps = known.length || !standing ? known : [standing];
  /** @type {[number, number][]} */
  const sizes = steps.map((step) => [Date.parse(step.at), step.user_count]);
  const last = sizes.at(-1);
  return last ? [...sizes, [Math.max(last[0], Date.parse(store.status?.clock ?? "") || last[0]), last[1]]] : [];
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
