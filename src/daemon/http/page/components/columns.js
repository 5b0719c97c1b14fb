// The columns that tables of communities share.

import { h } from "../dom.js";
import { communityLink, links, membersInBrief, storeLink } from "../links.js";
import { homeFirst } from "../state/homes.js";
import { userNames } from "../state/names.js";
import { riskBadge, riskInWords, riskOf } from "../state/risks.js";
import { clockMs, store } from "../state/store.js";
import { fromNow, longTime } from "../words.js";
import { numbers } from "./table.js";

/** @typedef {import("./table.js").Column<Standing>} Column */

/**
 * Such as "3 days ago", by the daemon's clock.
 * @param {string | null | undefined} time
 */
export function when(time) {
  return time ? h("time", { datetime: time, title: longTime(time) }, fromNow(Date.parse(time) - clockMs())) : "–";
}

/**
 * Like `when`, for what is yet to come. The clock can pass such a time before it is read again.
 * @param {string | null | undefined} time
 */
export function due(time) {
  return time && Date.parse(time) <= clockMs() ? "now" : when(time);
}

/** @type {Column} */
export const NAME = {
  title: "Group",
  rises: true,
  value: (it) => it.query,
  cell: (it) => {
    const seed = it.group_of === undefined ? store.queries?.get(it.query)?.user : undefined;
    const who = seed === undefined ? membersInBrief(it.users) : ["around ", userNames.element(seed)];
    return h("div", { class: "titled" }, communityLink(it), h("small", {}, ...who));
  },
};

/** @type {Column} */
export const SIZE = numbers("Members", (it) => it.user_count);

/** @type {Column} */
export const PLACES = {
  title: "Goes to",
  hint: "Its home store comes first",
  kind: "minor",
  cell: (it) => links(homeFirst(it), storeLink, 1),
};

/** @type {Column} */
export const RISK = {
  title: "At risk",
  hint: "What it would lose if its members who are at risk do not come back",
  value: (it) => riskOf(it.query)?.would_lose ?? null,
  cell: (it) => {
    const risk = riskOf(it.query);
    return risk && riskBadge(riskInWords(risk));
  },
};

/**
 * The largest first, and then by id, so that rows which tie keep their order.
 * @param {Standing[]} communities
 */
export function largestFirst(communities) {
  return communities.sort((a, b) => b.user_count - a.user_count || (a.query < b.query ? -1 : 1));
}
