// Numbers, times and queries in words. Times are in UTC, as in every record.

const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;
const MONTH = new Intl.DateTimeFormat("en-US", { timeZone: "UTC", month: "short" });

/** @param {Date} date */
const dayAndMonth = (date) => `${date.getUTCDate()} ${MONTH.format(date)}`;

/** @param {number} value */
export function number(value) {
  return value.toLocaleString("en");
}

/**
 * @param {number} value
 * @param {string} noun
 */
export function count(value, noun, plural = `${noun}s`) {
  return `${number(value)} ${value === 1 ? noun : plural}`;
}

/**
 * @param {string | number} time
 * @param {string | number} now A time in another year than this has the year in place of the hour.
 */
export function shortTime(time, now = time) {
  const date = new Date(time);
  if (date.getUTCFullYear() !== new Date(now).getUTCFullYear()) return day(time);
  return `${dayAndMonth(date)} ${date.toISOString().slice(11, 16)}`;
}

/**
 * Such as 2026-01-31.
 * @param {number} time
 */
export function isoDay(time) {
  return new Date(time).toISOString().slice(0, 10);
}

/** @param {number} ms */
export function lasting(ms) {
  if (ms >= 1.5 * DAY_MS) return count(Math.round(ms / DAY_MS), "day");
  return ms >= HOUR_MS ? count(Math.round(ms / HOUR_MS), "hour") : `${Math.round(ms / 60_000)} min`;
}

/**
 * Such as "in 3 days" or "5 hours ago".
 * @param {number} ms
 */
export function fromNow(ms) {
  if (Math.abs(ms) < 60_000) return "now";
  return ms > 0 ? `in ${lasting(ms)}` : `${lasting(-ms)} ago`;
}

/** @param {string} time */
export function longTime(time) {
  return `${day(time)}, ${new Date(time).toISOString().slice(11, 16)} UTC`;
}

/** @param {string | number} time */
export function day(time) {
  const date = new Date(time);
  return `${dayAndMonth(date)} ${date.getUTCFullYear()}`;
}

/**
 * @param {string[]} items
 * @param {number} most
 * @param {(item: string) => string} nameOf
 */
export function some(items, most, nameOf = (item) => item) {
  const rest = items.length - most;
  const named = (rest > 1 ? items.slice(0, most) : items).map(nameOf).join(", ");
  return rest > 1 ? `${named} and ${number(rest)} more` : named;
}

/** @param {string} text */
export function clipped(text, most = 18) {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

/** @param {string} text */
export function sentence(text) {
  return text.endsWith(".") ? text : `${text}.`;
}

/** @param {string} id A group's, which is its query's, `~` and this. */
export function groupNumber(id) {
  return Number(id.slice(id.lastIndexOf("~") + 1));
}

/** @param {string} id If it is like a group's, this gives its query's. */
export function queryOfGroup(id) {
  return /^(.+)~\d+$/s.exec(id)?.[1];
}

/**
 * The places that count for a query.
 * @param {Partial<Query>} query
 * @param {number} most
 * @param {(id: string) => string} nameOf
 */
export function placesOf({ keywords = [], places = [] }, most, nameOf) {
  const kinds = keywords.includes("*") ? "" : some(keywords, most);
  if (!places.length) return kinds || "any store";
  const named = some(places, most, nameOf);
  return kinds ? `${named} (${kinds})` : named;
}

/**
 * A query's rules, each as its field and a phrase. Those that rule nobody out are left out.
 * @param {Query} query
 * @returns {[string, string][]}
 */
export function rules(query) {
  const metres = query.max_distance_m;
  const distance = metres !== null && (metres >= 1000 ? `${number(metres / 1000)} km` : `${number(metres)} m`);
  const topic = query.topic ? ` on ${query.topic}` : "";
  /** @type {[string, string | false][]} */
  const all = [
    ["window", `last ${query.window}`],
    ["min_user_visits", `${query.min_user_visits}+ visits ${query.stay_visits ? "to join" : "each"}`],
    ["stay_visits", query.stay_visits !== undefined && `${query.stay_visits}+ to stay`],
    ["min_place_visits", query.min_place_visits !== 1 && `places average ${query.min_place_visits}+`],
    ["max_distance_m", distance && `within ${distance}`],
    ["k", query.k > 2 ? `${count(query.k - 2, "friend")} in common` : "pairs count"],
    ["max_hops", count(query.max_hops, "hop")],
    ["min_influence", query.min_influence > 0 && `influence ${query.min_influence}+${topic}`],
    ["shared_places", !query.shared_places && "places need not be shared"],
    ["follow", query.follow === true && query.user !== "*" && "followed"],
    ["revive_within", query.revive_within !== undefined && `groups can return within ${query.revive_within}`],
  ];
  return all.flatMap(([field, phrase]) => (phrase ? [[field, phrase]] : []));
}
