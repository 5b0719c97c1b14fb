// Each group's home store, where most of its visits are. That is in no change, so it is read as the daemon moves on.

import { get } from "./api.js";
import { Refresher } from "./refresher.js";
import { store } from "./store.js";

const PAUSE_MS = 2000;

/** @type {Map<string, string> | null} */
let homes = null;
let lastReply = "";

const refresher = new Refresher(PAUSE_MS, async () => {
  /** @type {{homes: Record<string, string>}} */
  const reply = await get("v1/homes");
  const text = JSON.stringify(reply);
  if (text === lastReply) return;
  lastReply = text;
  homes = new Map(Object.entries(reply.homes));
  store.version += 1;
});

/** A view that shows homes calls this as it is drawn. */
export function followHomes() {
  refresher.update(store.groupsVersion);
}

export function areHomesKnown() {
  return homes !== null;
}

/** @param {{query: string, places: string[]}} community */
export function homeOf({ query, places }) {
  const home = places.length === 1 ? places[0] : homes?.get(query);
  return home !== undefined && places.includes(home) ? home : undefined;
}

/** @param {{query: string, places: string[]}} community */
export function homeFirst(community) {
  const home = homeOf(community);
  return home === undefined ? community.places : [home, ...community.places.filter((place) => place !== home)];
}
