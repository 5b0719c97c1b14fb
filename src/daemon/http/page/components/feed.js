// A history, newest first: who joined, who left and why, and which communities formed, split, merged and ended.

import { button, card, h, keep, set, write } from "../dom.js";
import { communityLink, customerLink, groupLink, links, storeLink } from "../links.js";
import { History, keyOf } from "../state/history.js";
import { changed, clockMs } from "../state/store.js";
import { count, longTime, number, sentence, shortTime } from "../words.js";
import { because, causeOf, departures, ENDINGS, wentAlong } from "./departures.js";

const ENTRIES_AT_ONCE = 50;

export class Feed {
  /** @type {Map<string, HTMLElement>} */
  entries = new Map();
  most = ENTRIES_AT_ONCE;
  list = h("ol");
  note = h("p", { class: "quiet muted" });
  older = button("Show older", () => this.showOlder(), { class: "link more", hidden: true });
  withPlaces = h("input", { type: "checkbox", change: () => this.toggle() });

  /**
   * @param {string} title
   * @param {History} history If it leaves out changes that touch no member, the reader may ask for them.
   * @param {string} [subject] The community that it is about, which entries then do not name.
   */
  constructor(title, history, subject) {
    this.history = history;
    this.usual = history.filter;
    this.subject = subject;
    const hint = "Also show the changes in which only places came or went";
    const choice = h("label", { class: "check muted", title: hint }, this.withPlaces, "Changes of places too");
    const aside = history.filter.members_only ? choice : h("span", { class: "muted" }, "UTC");
    const scroller = { class: "entries", tabindex: 0, role: "group", "aria-label": "Changes, newest first" };
    this.element = card("flush feed", title, aside, h("div", scroller, this.list, this.note, this.older));
  }

  close() {
    this.history.close();
  }

  /** @param {History} history */
  show(history) {
    this.history.close();
    Object.assign(this, { history, entries: new Map(), most: ENTRIES_AT_ONCE });
    changed();
  }

  toggle() {
    this.show(
      new History(this.withPlaces.checked ? { ...this.usual, members_only: false, type: undefined } : this.usual),
    );
  }

  showOlder() {
    const known = this.history.changes().length;
    this.most = Math.min(this.most, known) + ENTRIES_AT_ONCE;
    if (this.most > known) void this.history.read();
    changed();
  }

  /**
   * @param {string} none What to say if there has been no change.
   * @param {Change[]} changes
   */
  draw(none = "Changes appear here as they happen.", changes = this.history.changes()) {
    const { isLoading, next, hasExpired, error } = this.history;
    const before = this.entries;
    this.entries = new Map();
    // Those above the first that was shown have just happened.
    let isFresh = before.size > 0;
    for (const change of changes.slice(0, this.most)) {
      const known = before.get(keyOf(change));
      isFresh &&= !known;
      this.entries.set(keyOf(change), known ?? set(this.entry(change), { class: isFresh && "fresh" }));
    }
    keep(this.list, [...this.entries.values()]);
    const hasMore = changes.length > this.most || (next !== null && !isLoading);
    let note = "";
    if (error) note = `The history cannot be read: ${sentence(error)}`;
    else if (isLoading && changes.length <= this.most) note = "Reading the history…";
    else if (!hasMore && hasExpired) note = "Older changes are no longer kept.";
    else if (!hasMore && !changes.length) note = none;
    write(set(this.note, { hidden: !note }), note);
    this.older.hidden = !hasMore;
  }

  /** @param {Change} change */
  entry(change) {
    const { user, place } = this.history.filter;
    const isOwn = change.query === this.subject;
    let lines;
    if (user !== undefined) lines = [ofCustomer(change, [user, ...this.history.aliases])];
    else if (place !== undefined && change.type === "changed") lines = [ofStore(change, place)];
    else if (this.subject !== undefined && !isOwn) lines = [ofKin(change)];
    else lines = [event(change, isOwn), ...people(change), place === undefined && moves(change)];
    const time = h("time", { datetime: change.at, title: longTime(change.at) }, shortTime(change.at, clockMs()));
    const isSized = this.subject === undefined || isOwn;
    const size = h("span", { class: "size", title: `${count(change.user_count, "member")} afterwards` });
    if (isSized && change.user_count) write(size, number(change.user_count));
    return h("li", {}, time, h("div", {}, ...lines, causeOf(change)), size);
  }
}

/**
 * @param {Change} change
 * @param {boolean} isOwn
 */
function event(change, isOwn) {
  const { type, reason, split_from, merged_into, group_of } = change;
  const [origin, heir] = [split_from && groupLink(split_from), merged_into && groupLink(merged_into)];
  const ending = reason && (reason !== "no_community" || group_of === undefined) ? `: ${ENDINGS[reason]}` : "";
  let verb = { formed: "formed", changed: "", dissolved: `${group_of === undefined ? "dissolved" : "ended"}${ending}` }[
    type
  ];
  if (origin || heir) verb = origin ? "split from " : "merged into ";
  const words = isOwn ? [verb.charAt(0).toUpperCase() + verb.slice(1)] : [communityLink(change), ` ${verb}`];
  return (verb || !isOwn) && h("p", { class: `event ${heir ? "merged" : type}` }, ...words, origin, heir);
}

/** @param {Change} change */
function people(change) {
  const { users_added, users_removed, places_added, places_removed } = change;
  if (![users_added, users_removed, places_added, places_removed].some((ids) => ids.length)) {
    return [h("p", { class: "muted" }, "A customer who has been erased")];
  }
  const joined = change.users_added.length > 0 && links(change.users_added, customerLink);
  return [joined && h("p", { class: "joined" }, joined, " joined"), ...departures(change)];
}

/** @param {Change} change */
function moves({ type, places_added, places_removed }) {
  if (type === "formed") return h("p", { class: "where" }, "At ", links(places_added, storeLink, 1));
  const added = places_added.length ? ["Now at ", links(places_added, storeLink, 1), ". "] : [];
  const dropped = places_removed.length ? ["No longer at ", links(places_removed, storeLink, 1), "."] : [];
  return type === "changed" && added.length + dropped.length > 0 && h("p", { class: "where" }, ...added, ...dropped);
}

/**
 * Another group's first or last change, as the one that it split from or merged into sees it.
 * @param {Change} change
 */
function ofKin({ query, split_from }) {
  return h("p", { class: "event merged" }, groupLink(query, "Group"), split_from ? " split off" : " merged in");
}

/**
 * @param {Change} change
 * @param {string} place
 */
function ofStore(change, place) {
  const what = change.places_added.includes(place) ? " now comes here" : " no longer comes here";
  return h("p", { class: "where" }, communityLink(change), what);
}

/**
 * @param {Change} change
 * @param {string[]} ids All of one customer's.
 */
function ofCustomer(change, ids) {
  const community = communityLink(change);
  const user = ids.find((id) => change.users_removed.includes(id) || change.users_added.includes(id)) ?? "";
  if (ids.some((id) => change.left_because?.[id] === "alias")) return h("p", {}, "Stayed in ", community);
  if (change.users_added.includes(user)) {
    return h("p", { class: "joined" }, "Joined ", community, change.type === "formed" && " as it formed");
  }
  if (change.merged_into && wentAlong(change, user)) {
    return h("p", { class: "left" }, community, " merged into ", groupLink(change.merged_into));
  }
  const ended = change.type === "dissolved" && !change.merged_into && " as it ended";
  return h("p", { class: "left" }, "Left ", community, ended, ...because(change, user));
}
