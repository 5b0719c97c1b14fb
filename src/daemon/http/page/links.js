// The page's own addresses. They are fragments, so ids never reach a proxy's log by this way.

import { button, fill, h, set } from "./dom.js";
import { placeNames, userNames } from "./state/names.js";
import { store } from "./state/store.js";
import { groupNumber, number, queryOfGroup } from "./words.js";

const MORE_LINKS = 40;

/**
 * @param {string} id
 * @param {string} [on] A day, to show the community as it was then.
 */
export function toCommunity(id, on) {
  return `#/community?${new URLSearchParams(on ? { id, on } : { id })}`;
}

/** @param {string} id */
export function toStore(id) {
  return `#/store?${new URLSearchParams({ id })}`;
}

/** @param {string} id */
export function toCustomer(id) {
  return `#/customer?${new URLSearchParams({ id })}`;
}

/**
 * @param {string} id
 * @param {Partial<Query>} [draft] What the form starts with, if not the query as it is.
 */
export function toEditor(id, draft) {
  return `#/edit?${new URLSearchParams(draft ? { id, query: JSON.stringify(draft) } : { id })}`;
}

/**
 * The first few of a group's members, by whom an analyst knows it.
 * @param {string[]} users
 */
export function membersInBrief(users, most = 2) {
  const shown = users.toSorted().slice(0, users.length > most + 1 ? most : users.length);
  const names = shown.flatMap((id, at) => [at > 0 && ", ", userNames.element(id)]);
  return [...names, shown.length < users.length && ` and ${number(users.length - shown.length)} more`];
}

/**
 * Such as "group 12".
 * @param {string} id
 */
export function groupLink(id, noun = "group") {
  return h("a", { href: toCommunity(id), title: id }, `${noun} ${groupNumber(id)}`);
}

/**
 * Such as "Group 12", with its query if there are others that it could be of. A seeded query goes by its id.
 * @param {{query: string, group_of?: string}} community
 */
export function communityLink({ query: id, group_of }) {
  if (group_of === undefined) return h("a", { href: toCommunity(id) }, id);
  const isPlain = store.everyGroup.length === 1 && store.everyGroup[0] === queryOfGroup(id);
  const link = groupLink(id, "Group");
  if (!isPlain) link.append(` of ${group_of}`);
  return link;
}

/** @param {string} id */
export function customerLink(id) {
  return h("a", { href: toCustomer(id), title: id }, userNames.element(id));
}

/** @param {string} id */
export function storeLink(id) {
  return h("a", { href: toStore(id), title: id }, placeNames.element(id));
}

/**
 * Links to the first few, and a button for more.
 * @param {string[]} ids
 * @param {(id: string) => HTMLElement} link
 */
export function links(ids, link, first = 3) {
  const element = h("span");
  /** @param {number} most */
  const show = (most) => {
    const shown = ids.length > most + 1 ? ids.slice(0, most) : ids;
    const showMore = () => set(show(most + MORE_LINKS), { tabindex: -1 }).focus();
    const more = button(`${number(ids.length - most)} more`, showMore, { class: "link" });
    return fill(
      element,
      ...shown.flatMap((id, at) => [at > 0 && ", ", link(id)]),
      ...(shown === ids ? [] : [" and ", more]),
    );
  };
  return show(first);
}
