// Where a group came from, which groups split off it or merged into it, and how it ended.

import { card, fill, h, set } from "../dom.js";
import { groupLink, toCommunity } from "../links.js";
import { FIRST_AND_LAST, History } from "../state/history.js";
import { clockMs } from "../state/store.js";
import { count, DAY_MS, isoDay, longTime, shortTime } from "../words.js";
import { departures, ENDINGS } from "./departures.js";

export class Lineage {
  /** What was last drawn. */
  made = { changes: /** @type {Change[] | null} */ (null), isLoading: false };
  ending = h("section", { class: "banner ending", "aria-label": "How it ended", hidden: true });
  steps = h("ol");
  element = card("lineage", "Splits and merges", null, this.steps);

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    this.history = new History({ query: id, related: true, type: FIRST_AND_LAST });
  }

  close() {
    this.history.close();
  }

  /** Its own last change, if it has ended. */
  last() {
    return this.history.changes().find((change) => change.query === this.id && change.type === "dissolved");
  }

  /** @param {boolean} hasMembers */
  draw(hasMembers) {
    const [changes, last, { isLoading, next, hasExpired }] = [this.history.changes(), this.last(), this.history];
    this.ending.hidden = hasMembers || (isLoading && !last);
    if (changes === this.made.changes && isLoading === this.made.isLoading) return;
    this.made = { changes, isLoading };
    const hasKin = changes.some((change) => change.split_from ?? change.merged_into);
    const isWhole = next === null && !hasExpired;
    const note = isLoading ? "Reading the history…" : isWhole ? "It has neither split nor merged." : "None is known.";
    const steps = changes.toReversed().map((change) => this.step(change));
    fill(this.steps, ...steps, !hasKin && h("li", { class: "muted none" }, note));
    set(this.ending, { class: last && !last.merged_into ? "banner ending" : "banner" });
    const first = changes.find((change) => change.query === this.id && change.type === "formed");
    const unknown = "No group has this id now, and the history that can be read does not tell of its end.";
    fill(this.ending, ...(last ? ending(last, first) : [h("p", {}, unknown)]));
  }

  /** @param {Change} change */
  step({ query, seq, type, cause, at, split_from, merged_into, user_count, users_removed }) {
    const size = count(user_count || users_removed.length, "member");
    let what;
    if (query !== this.id) what = [groupLink(query, "Group"), split_from ? " split off" : " merged in"];
    else if (split_from) what = ["Split from ", groupLink(split_from)];
    else if (merged_into) what = ["Merged into ", groupLink(merged_into)];
    else if (type === "formed") what = [cause === "start" ? "First seen" : seq > 1 ? "Came back" : "Formed"];
    else what = ["Ended"];
    const time = h("time", { datetime: at, title: longTime(at) }, shortTime(at, clockMs()));
    const kind = split_from || merged_into ? "merged" : type;
    return h("li", { class: kind }, time, h("span", {}, ...what, h("span", { class: "muted" }, ` with ${size}`)));
  }
}

/**
 * @param {Change} change
 * @param {Change | undefined} first
 */
function ending(change, first) {
  const { query, at, reason, merged_into } = change;
  const hadEve = first?.at.slice(0, 10) !== at.slice(0, 10);
  const eve =
    hadEve && h("a", { href: toCommunity(query, isoDay(Date.parse(at) - DAY_MS)) }, "See it on the day before");
  const cause = reason && reason !== "no_community" ? `, because ${ENDINGS[reason]}` : "";
  const lead = merged_into
    ? ["It merged into ", groupLink(merged_into), ` on ${longTime(at)}.`]
    : [`It ended on ${longTime(at)}${cause}.`];
  return [h("p", {}, h("b", {}, ...lead), " ", eve), ...departures(change, 8)];
}
