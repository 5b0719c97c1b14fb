// Who joined and who left, newest first.

import { button, card, fill, h, set } from "./dom.js";
import { groupLink } from "./links.js";
import { count, number, shortTime } from "./words.js";

const MOST_ENTRIES = 100;
const MOST_NAMES = 3;
const REASONS = {
  no_community: "no group meets the rules",
  query_deleted: "the query was deleted",
  budget: "the search ran out of budget",
  merged: "it merged",
};

export class Feed {
  /** @type {Change[] | null} */
  shown = null;
  /** @type {Map<number, HTMLElement>} By `seq`. */
  entries = new Map();
  list = h("ol", { tabindex: 0, "aria-label": "Changes, newest first" });
  element = card("flush feed", "Who joined and left", h("span", { class: "muted" }, "UTC"), this.list);

  /** @param {Change[]} changes */
  draw(changes) {
    if (changes === this.shown) return;
    const before = this.entries;
    const isNext = this.shown?.length && changes.includes(/** @type {Change} */ (this.shown.at(-1)));
    const latest = changes.slice(-MOST_ENTRIES);
    this.shown = changes;
    this.entries = new Map(latest.map((change) => [change.seq, (isNext && before.get(change.seq)) || entry(change)]));
    const added = [...this.entries.values()].filter((element) => !element.parentNode).reverse();
    if (isNext && latest.slice(latest.length - added.length).every((change) => !before.has(change.seq))) {
      // Older entries stay as they are, so that the reader keeps their place.
      for (const element of added) element.classList.add("fresh");
      for (const [seq, element] of before) if (!this.entries.has(seq)) element.remove();
      this.list.prepend(...added);
    } else {
      const quiet = !latest.length && h("li", { class: "muted quiet" }, "Changes appear here as they happen.");
      fill(this.list, quiet, ...[...this.entries.values()].reverse());
    }
  }
}

/**
 * The first few, and a button for the rest.
 * @param {string[]} ids
 */
function names(ids) {
  const element = h("b", {}, ids.join(", "));
  if (ids.length <= MOST_NAMES + 1) return element;
  const showAll = () => set(fill(element, ids.join(", ")), { tabindex: -1 }).focus();
  const more = button(`${number(ids.length - MOST_NAMES)} more`, showAll, { class: "link" });
  return fill(element, `${ids.slice(0, MOST_NAMES).join(", ")} and `, more);
}

/** @param {Change} change */
function event({ type, reason, split_from, merged_into }) {
  if (split_from) return h("p", { class: "event formed" }, "Split from ", groupLink(split_from));
  if (merged_into) return h("p", { class: "event merged" }, "Merged into ", groupLink(merged_into));
  if (type === "formed") return h("p", { class: "event formed" }, "Formed");
  return (
    type === "dissolved" && h("p", { class: "event dissolved" }, `Dissolved${reason ? `: ${REASONS[reason]}` : ""}`)
  );
}

/** @param {Change} change */
function entry(change) {
  /** @type {(kind: string, ids: string[], verb: string) => HTMLElement | false} */
  const line = (kind, ids, verb) => ids.length > 0 && h("p", { class: kind }, names(ids), ` ${verb}`);
  /** @type {(ids: string[], verb: string) => string[]} */
  const places = (ids, verb) =>
    ids.length ? [`${ids.length > 2 ? count(ids.length, "place") : ids.join(", ")} ${verb}`] : [];
  const moves = [...places(change.places_added, "added"), ...places(change.places_removed, "dropped")];
  const what = h(
    "div",
    {},
    event(change),
    line("joined", change.users_added, "joined"),
    line("left", change.users_removed, change.merged_into ? "went along" : "left"),
    moves.length > 0 && change.type !== "dissolved" && h("p", { class: "where" }, moves.join("; ")),
  );
  const size = h("span", { class: "size", title: count(change.user_count, "member") }, number(change.user_count));
  return h("li", {}, h("time", { datetime: change.at }, shortTime(change.at)), what, size);
}
