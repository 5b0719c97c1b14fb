// What the page knows of the daemon, kept current by the event stream and a poll of the status.

import { follow, get, Problem, pathOf } from "./api.js";
import { sleep } from "./dom.js";

const POLL_MS = 1000;
const MOST_CHANGES_OF_A_QUERY = 200;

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
};

/** @type {Map<string, {changes: Change[], fetchedIn: number}>} Only for the queries that have been on screen. */
const histories = new Map();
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
        Object.assign(store, { standings, synced: true, connections: store.connections + 1 });
        // A history that does not lead to the community as it stands has a gap, or is from another deployment.
        for (const [id, { changes }] of histories) {
          const [last, now] = [changes.at(-1), standings.get(id)];
          if (last?.seq !== now?.seq || last?.at !== now?.at) histories.delete(id);
        }
      } else if (name === "change") {
        const change = /** @type {Change} */ (data);
        standings.set(change.query, change);
        remember(change.query, [change]);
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
 * @param {string} id
 * @param {Change[]} more
 */
function remember(id, more) {
  const history = histories.get(id);
  if (!history) return;
  const bySeq = new Map([...more, ...history.changes].map((change) => [change.seq, change]));
  history.changes = [...bySeq.values()].sort((a, b) => a.seq - b.seq).slice(-MOST_CHANGES_OF_A_QUERY);
}

/**
 * A query's recent changes, oldest first, as a new array whenever they differ. The first call fetches them.
 * @param {string} id
 */
export function changesOf(id) {
  const history = histories.get(id) ?? { changes: [], fetchedIn: 0 };
  histories.set(id, history);
  if (store.synced && history.fetchedIn !== store.connections) {
    history.fetchedIn = store.connections;
    if (store.standings.has(id)) {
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
