// The communities that are at risk. That depends on the clock and is in no change, so it is polled.

import { h, sleep } from "../dom.js";
import { number } from "../words.js";
import { get } from "./api.js";
import { changed, store } from "./store.js";

const POLL_MS = 2000;
/** The daemon's list can trail the stream, so it is read this often even when nothing moves. */
const QUIET_POLL_MS = 6000;

/** @type {Map<string, Risk> | null} Null until it is first read. */
let risks = null;

export async function watchRisks() {
  let last = { state: "", at: 0, text: "" };
  for (; ; await sleep(risks ? POLL_MS : POLL_MS / 20)) {
    const state = `${store.version} ${store.status?.clock} ${store.status?.input_version}`;
    if (!store.synced || document.hidden || (state === last.state && performance.now() < last.at + QUIET_POLL_MS))
      continue;
    const found = await readRisks().catch(() => null);
    if (!found) {
      await sleep(POLL_MS);
      continue;
    }
    const text = JSON.stringify(found);
    if (text !== last.text) {
      risks = new Map(found.map((risk) => [risk.query, risk]));
      store.version += 1;
      changed();
    }
    last = { state, at: performance.now(), text };
  }
}

async function readRisks() {
  /** @type {(Risk & {query: string})[]} */
  const found = [];
  for (let after = /** @type {string | null} */ (""); after !== null; ) {
    /** @type {{at: string | null, communities: typeof found, next: string | null}} */
    const page = await get("v1/at-risk", { after, limit: 1000 });
    // The daemon has not finished its first look.
    if (page.at === null && store.status?.clock) return null;
    found.push(...page.communities);
    after = page.next;
  }
  return found;
}

export function areRisksKnown() {
  return risks !== null;
}

/**
 * A community's risk, while it has members.
 * @param {string} id
 */
export function riskOf(id) {
  return store.standings.get(id)?.user_count ? risks?.get(id) : undefined;
}

/** @param {Risk} risk */
export function riskInWords({ would_end, would_lose }) {
  return would_end ? "Would end" : `Would lose ${number(would_lose)}`;
}

export function riskBadge(text = "At risk") {
  return h("span", { class: "badge risk" }, text);
}
