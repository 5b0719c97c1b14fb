// Why members left, and why communities dissolved, in words.

import { h } from "../dom.js";
import { customerLink, links } from "../links.js";

/** By the rule that `left_because` names. A customer's own doing comes first, and what follows from others' last. */
const RULES = new Map([
  ["window", "no visits in the window"],
  ["keywords", "no visits to places of this kind"],
  ["places", "no visits to the listed places"],
  ["min_user_visits", "too few visits"],
  ["each_place", "too few visits to one place"],
  ["user", "removed, or left with no friends"],
  ["seed", "the central customer left"],
  ["max_distance_m", "too far from the group's places"],
  ["min_place_visits", "their places were visited too seldom"],
  ["max_hops", "too many friendships away from the rest"],
  ["min_influence", "too little influence from the central customer"],
  ["shared_places", "no place in common with the rest"],
  ["k", "too few friends left among the members"],
  ["search", "went to another group, or did not fit with those who stayed"],
  ["query_deleted", "the query was deleted"],
  ["alias", "still here, under another id"],
]);

/** What is not customers' own doing, by `cause`. */
const CAUSES = new Map([
  ["start", "when watching began"],
  ["query", "by an edit to the query"],
  ["backfill", "before the first start"],
  ["alias", "by a change of id"],
]);

/** @param {Change} change */
export const isBehaviour = ({ cause }) => cause === "stream";

/** @param {Change} change */
export function causeOf(change) {
  const words = CAUSES.get(change.cause);
  return words !== undefined && change.reason !== "query_deleted" && h("span", { class: "muted cause" }, words);
}

export const ENDINGS = {
  no_community: "no group meets the rules",
  query_deleted: "the query was deleted",
  budget: "the search ran out of budget",
  merged: "it merged",
};

/**
 * The rule for which somebody left. Changes that release 0.1.0 wrote give none.
 * @param {Change} change
 * @param {string} user
 */
function ruleOf({ left_because = {} }, user) {
  return Object.hasOwn(left_because, user) ? (left_because[user] ?? "") : "";
}

/**
 * Whether somebody moved with their group into another. One who lapsed in the same moment did not.
 * @param {Change} change
 * @param {string} user
 */
export function wentAlong(change, user) {
  return change.merged_into !== undefined && ["", "search"].includes(ruleOf(change, user));
}

/** @param {string} rule */
const inWords = (rule) => h("span", { class: "because", title: rule }, RULES.get(rule) ?? rule);

/**
 * What follows "left", such as ": too few visits".
 * @param {Change} change
 * @param {string} user
 */
export function because(change, user) {
  const rule = ruleOf(change, user);
  return rule && !wentAlong(change, user) ? [": ", inWords(rule)] : [];
}

/**
 * A line for each reason, with those who left for it.
 * @param {Change} change
 * @param {number} most The names that a line shows at first.
 */
export function departures(change, most = 3) {
  /** @type {Map<string, string[]>} */
  const byRule = new Map([...RULES.keys()].map((rule) => [rule, []]));
  for (const user of change.users_removed) {
    const rule = wentAlong(change, user) ? "" : ruleOf(change, user);
    if (!byRule.has(rule)) byRule.set(rule, []);
    byRule.get(rule)?.push(user);
  }
  return [...byRule].flatMap(([rule, users]) => {
    if (!users.length) return [];
    const what = rule ? [" left: ", inWords(rule)] : [change.merged_into ? " went along" : " left"];
    return [h("p", { class: "left" }, links(users, customerLink, most), ...what)];
  });
}
