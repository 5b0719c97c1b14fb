// The page's own addresses. They are fragments, so ids never reach a proxy's log by this way.

import { h } from "./dom.js";
import { groupNumber } from "./words.js";

/** @param {string} id */
export function toCommunity(id) {
  return `#/community?${new URLSearchParams({ id })}`;
}

/**
 * Such as "group 12".
 * @param {string} id
 */
export function groupLink(id, noun = "group") {
  return h("a", { href: toCommunity(id), title: id }, `${noun} ${groupNumber(id)}`);
}

/** @param {Partial<Query>} query What the form starts with. */
export function toBuilder(query) {
  return `#/new?${new URLSearchParams({ query: JSON.stringify(query) })}`;
}

/** @returns {{name: string, id: string, query: Partial<Query>}} */
export function here() {
  const [name = "", search] = location.hash.slice(2).split("?");
  const params = new URLSearchParams(search);
  const id = params.get("id") ?? "";
  try {
    return { name, id, query: JSON.parse(params.get("query") ?? "{}") ?? {} };
  } catch {
    return { name, id, query: {} };
  }
}
