// Communities' sizes over time.

import { get, pathOf } from "./api.js";
import { changed, clockMs, listeners, store } from "./store.js";

/** @typedef {{seq: number, at: string, user_count: number}} Step */

const MOST_STEPS = 100;
/** Of the communities that have been in the list, so many are remembered. */
const MOST_KEPT = 500;

/** @type {Map<string, {steps: Step[], connection: number}>} The least lately shown comes first. */
const kept = new Map();

listeners.add((change) => remember(change.query, [change]));

/**
 * @param {string} id
 * @param {Step[]} more
 */
function remember(id, more) {
  const known = kept.get(id);
  if (!known) return;
  const bySeq = new Map([...known.steps, ...more].map(({ seq, at, user_count }) => [seq, { seq, at, user_count }]));
  known.steps = [...bySeq.values()].sort((a, b) => a.seq - b.seq).slice(-MOST_STEPS);
}

/**
 * A community's size through its recent changes. The first call fetches them.
 * @param {string} id
 */
export function recentSizes(id) {
  let known = kept.get(id);
  const standing = store.standings.get(id);
  if (store.synced && known?.connection !== store.connections) {
    known = { steps: [], connection: store.connections };
    if (standing && (standing.user_count || standing.group_of === undefined)) {
      /** @type {Promise<{changes: Change[]}>} */
      const fetched = get(`${pathOf("communities", id)}/changes`);
      // Without them, it starts with the next change.
      fetched.then(({ changes }) => remember(id, changes)).then(changed, () => {});
    }
  }
  kept.delete(id);
  if (known) kept.set(id, known);
  const [oldest] = kept.keys();
  if (kept.size > MOST_KEPT && oldest !== undefined) kept.delete(oldest);
  return sizesOver(known?.steps ?? [], standing);
}

/**
 * Sizes up to the daemon's clock.
 * @param {Step[]} steps Oldest first.
 * @param {Step | undefined} standing It stands in if there are none.
 * @returns {import("../charts/chart.js").Sizes}
 */
export function sizesOver(steps, standing) {
  /** @type {import("../charts/chart.js").Sizes} */
  const sizes = (steps.length || !standing ? steps : [standing]).map((it) => [Date.parse(it.at), it.user_count]);
  const last = sizes.at(-1);
  return last ? [...sizes, [Math.max(last[0], clockMs()), last[1]]] : [];
}
