// The daemon's sentences, in the page's own words and with names for ids.

import { h } from "../dom.js";
import { communityLink, customerLink, storeLink } from "../links.js";
import { placeNames } from "../state/names.js";
import { store } from "../state/store.js";
import { sentence, some } from "../words.js";

/** What the page calls a query's fields. */
const FIELDS = new Map([
  ["user", "customer"],
  ["keywords", "kinds of place"],
  ["places", "stores"],
  ["min_user_visits", "visits to join"],
  ["stay_visits", "visits to stay"],
  ["min_place_visits", "visits per place"],
  ["max_distance_m", "distance"],
  ["k", "closeness"],
  ["max_hops", "hops"],
  ["min_influence", "influence"],
  ["shared_places", "shared places"],
  ["each_place", "each store on its own"],
]);

/** @param {string} field */
export function fieldInWords(field) {
  return FIELDS.get(field) ?? field;
}

/** @param {string} text It quotes nobody's text. */
function plainly(text) {
  return text
    .replace(/; `discover` suggests stricter ones/, "")
    .replace(/`(\w+)`|\b([a-z]+(?:_[a-z]+)+|k)\b/g, (_, quoted, bare) => fieldInWords(quoted ?? bare))
    .replace(/\bseed/g, "central customer")
    .replace(/\buser/g, "customer");
}

/** @param {string} text */
const atQuotes = (text) => text.split(/("(?:[^"\\]|\\.)*")/);

/**
 * A sentence, with links for the ids that it quotes: of places, which follow "at", groups and customers.
 * @param {string} text
 */
export function linked(text) {
  return atQuotes(text).map((part, at, parts) => {
    if (at % 2 === 0) return plainly(part);
    // An id that is escaped, cut short or unknown leads nowhere.
    if (part.includes("\\") || /^(\.{3}| is unknown)/.test(parts[at + 1] ?? "")) return part;
    const id = part.slice(1, -1);
    if (parts[at - 1]?.endsWith(" at ")) return storeLink(id);
    const group = store.standings.get(id);
    return group?.group_of === undefined ? customerLink(id) : communityLink(group);
  });
}

/** @param {string} warning */
export function warningOf(warning) {
  const text = atQuotes(warning).map((part, at) => (at % 2 ? part : plainly(part)));
  return h("p", { class: "warning" }, sentence(text.join("").replace(/^./, (first) => first.toUpperCase())));
}

/**
 * Such as "with visits to join 2 instead of 5: 3 members at 1 place".
 * @param {Relaxation} relaxation
 */
export function offerInWords({ changes, description }) {
  /** @type {(field: string, value: unknown) => string} */
  const shown = (field, value) => {
    if (value === null || (Array.isArray(value) && !value.length) || String(value) === "*") return "any";
    if (typeof value === "boolean") return value ? "on" : "off";
    if (!Array.isArray(value)) return field === "max_distance_m" ? `${value} m` : String(value);
    return some(value, 4, (id) => (field === "places" ? placeNames.of(id) : id));
  };
  const words = changes.map(
    ({ field, from, to }) => `${fieldInWords(field)} ${shown(field, to)} instead of ${shown(field, from)}`,
  );
  return `with ${words.join(", and ")}${description.slice(description.lastIndexOf(": "))}`;
}

/**
 * Waits for the names that `offerInWords` needs.
 * @param {Relaxation[]} relaxations
 */
export function learnNames(relaxations) {
  const changes = relaxations.flatMap((it) => it.changes).filter((it) => it.field === "places");
  return placeNames.learn(
    changes.flatMap(({ from, to }) => [from, to].flatMap((ids) => (Array.isArray(ids) ? ids.slice(0, 5) : []))),
  );
}
