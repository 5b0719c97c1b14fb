// The view of one customer: their groups or why they have none, where they go, their friends, and their past.

import { StreetMap } from "../charts/map.js";
import { largestFirst, NAME, PLACES, RISK, SIZE } from "../components/columns.js";
import { csv } from "../components/exports.js";
import { Feed } from "../components/feed.js";
import { Heading } from "../components/heading.js";
import { linked } from "../components/sentences.js";
import { numbers, Table } from "../components/table.js";
import { card, fill, h, keep, patch, write } from "../dom.js";
import { communityLink, customerLink, links, storeLink, toCommunity, toCustomer } from "../links.js";
import { get, messageOf, pathOf } from "../state/api.js";
import { Details } from "../state/details.js";
import { History } from "../state/history.js";
import { followHomes } from "../state/homes.js";
import { placeNames, userNames } from "../state/names.js";
import { Refresher } from "../state/refresher.js";
import { riskOf } from "../state/risks.js";
import { communities, store } from "../state/store.js";
import { longTime, sentence, some } from "../words.js";

/** Each explanation is a search, so only those of this many queries are fetched unasked. */
const MOST_EXPLAINED = 3;
const EXPLAIN_PAUSE_MS = 2000;

/** @implements {View} */
export class CustomerView {
  title = "Customer";
  /** What was last drawn and explained. */
  made = { version: -1, user: /** @type {UserDetails | null} */ (null), outOf: "" };
  /** @type {Map<string, Standing>} The largest community of each friend who is in one. */
  friendsIn = new Map();
  /** @type {string[]} The queries that are explained unasked. */
  outOf = [];
  /** @type {Map<string, HTMLElement>} By query. */
  verdicts = new Map();
  isClosed = false;
  missing = h("p", { class: "warning" });
  warning = h("p", { class: "banner risk", hidden: true });
  map = new StreetMap();
  reasons = h("div", { class: "explanation", "aria-live": "polite" });
  query = h("select", { "aria-label": "Query to ask about" });
  refresher = new Refresher(EXPLAIN_PAUSE_MS, async () => {
    for (const query of new Set([...this.outOf, ...this.verdicts.keys()])) await this.explain(query);
  });
  /** @type {Table<Standing>} */
  groups = new Table({
    label: "Their groups",
    columns: [NAME, SIZE, RISK, PLACES],
    key: (it) => it.query,
    order: "Members",
    first: 6,
  });
  /** @type {Table<UserDetails["places"][number]>} */
  places = new Table({
    label: "Their places",
    columns: [
      { title: "Place", rises: true, value: (it) => placeNames.of(it.id), cell: (it) => storeLink(it.id) },
      { title: "Kind", kind: "minor muted", cell: (it) => some(it.keywords, 3) },
      numbers("Visits", (it) => it.visits),
    ],
    key: (it) => it.id,
    order: "Visits",
    first: 5,
    point: (id) => this.map.highlight(id === null ? null : new Set([id])),
  });
  /** @type {Table<string>} */
  friends = new Table({
    label: "Their friends",
    columns: [
      { title: "Friend", rises: true, value: (id) => userNames.of(id), cell: customerLink },
      {
        title: "Is in",
        rises: true,
        value: (id) => this.friendsIn.get(id)?.query ?? null,
        cell: (id) => {
          const community = this.friendsIn.get(id);
          return community ? communityLink(community) : h("span", { class: "muted" }, "No group");
        },
      },
    ],
    key: (id) => id,
    order: "Is in",
    first: 6,
  });
  where = card("flush", "Where they go", null, this.map.element, this.places.element);
  known = card("flush", "Their friends", null, this.friends.element);

  /** @param {string} id */
  constructor(id) {
    this.id = id;
    /** @type {Details<UserDetails>} */
    this.details = new Details("users", id);
    this.heading = new Heading(userNames.element(id), () => [
      csv("Groups", id, "v1/communities", { user: id }),
      csv("Changes", id, "v1/history", { user: id }),
    ]);
    this.feed = new Feed("Joined and left", new History({ user: id }));
    const ids = new Set([...store.everyGroup, ...(store.queries?.keys() ?? [])]);
    fill(this.query, ...[...ids].map((id) => h("option", { value: id }, id)));
    this.query.hidden = ids.size < 2;
    const ask = (/** @type {Event} */ event) => {
      event.preventDefault();
      void this.explain(this.query.value);
    };
    const form = h(
      "form",
      { class: "ask", submit: ask, hidden: !ids.size },
      this.query,
      h("button", { type: "submit" }, "Why in or out?"),
    );
    this.element = h(
      "article",
      { class: "customer" },
      this.heading.element,
      this.missing,
      this.heading.error,
      this.warning,
      card("flush", "Their groups", null, this.groups.element, h("div", { class: "why" }, this.reasons, form)),
      h("div", { class: "pair" }, this.where, h("div", { class: "stack" }, this.known, this.feed.element)),
    );
  }

  close() {
    this.isClosed = true;
    for (const part of [this.map, this.feed, this.refresher, this.details.refresher]) part.close();
  }

  update() {
    const user = this.details.current();
    if (user && user.id !== this.id) return location.replace(toCustomer(user.id));
    const aliases = user?.aliases ?? [];
    if (user && String(aliases) !== String(this.feed.history.aliases)) {
      this.feed.show(Object.assign(new History({ user: this.id }), { aliases }));
    }
    write(this.missing, this.details.error);
    for (const part of [this.where, this.known]) part.hidden = this.details.isMissing;
    this.feed.draw("They have not been in a group.");
    followHomes();
    this.title = userNames.of(this.id);
    if (user !== this.made.user || store.version !== this.made.version) this.draw(user, aliases);
    this.refresher.update(this.made.outOf);
  }

  /**
   * @param {UserDetails | null} user
   * @param {string[]} aliases
   */
  draw(user, aliases) {
    if (user && user !== this.made.user) void this.drawPlaces(user);
    Object.assign(this.made, { user, version: store.version });
    this.heading.say([
      "The customer with the id ",
      h("code", {}, this.id),
      aliases.length > 0 && `, also known as ${some(aliases, 3)}`,
      user?.window && `. Visits are those of the last ${user.window}.`,
    ]);
    const all = largestFirst(communities(() => true));
    const theirs = all.filter((it) => it.users.includes(this.id));
    this.groups.draw(theirs, "They are in no group at present.");
    this.heading.count([
      [theirs.length, "group"],
      user !== null && [user.visits, "visit"],
      user !== null && [user.friend_count, "friend"],
    ]);
    this.drawWarning(theirs);
    this.drawFriends(user?.friends ?? [], all);
    this.chooseExplanations(theirs);
  }

  /** @param {UserDetails} user */
  async drawPlaces({ places }) {
    await placeNames.learn(places.map((it) => it.id));
    if (this.isClosed) return;

    this.map.draw(places.map((it) => ({ ...it, name: placeNames.of(it.id) })));
    this.places.draw(places, "They have visited no known place in the window.");
  }

  /** @param {Standing[]} theirs */
  drawWarning(theirs) {
    const endangered = theirs.filter((it) => riskOf(it.query)?.members_at_risk.includes(this.id));
    const link = (/** @type {string} */ id) => communityLink(store.standings.get(id) ?? { query: id });
    const named = links(
      endangered.map((it) => it.query),
      link,
    );
    patch(
      this.warning,
      h("b", {}, "At risk. "),
      "They are overdue and may soon drop out, which endangers ",
      named,
      ".",
    );
    this.warning.hidden = !endangered.length;
  }

  /**
   * @param {string[]} friends
   * @param {Standing[]} all The largest comes first.
   */
  drawFriends(friends, all) {
    const wanted = new Set(friends);
    this.friendsIn = new Map();
    // A group says more of somebody than another's seeded community does.
    for (const community of all.toSorted(
      (a, b) => Number(a.group_of === undefined) - Number(b.group_of === undefined),
    )) {
      for (const user of community.users) if (wanted.delete(user)) this.friendsIn.set(user, community);
    }
    this.friends.draw(friends, this.details.value ? "They have no known friend." : "");
  }

  /** @param {Standing[]} theirs */
  chooseExplanations(theirs) {
    const within = new Set(theirs.map((it) => it.group_of ?? it.query));
    const seeded = [...(store.queries?.values() ?? [])].filter(
      (it) => it.user === this.id || (!store.everyGroup.length && !theirs.length),
    );
    const ids = [...store.everyGroup, ...seeded.map((it) => it.id)];
    this.outOf = this.details.value ? ids.filter((id) => !within.has(id)).slice(0, MOST_EXPLAINED) : [];
    const outOf = JSON.stringify([store.connections, this.outOf]);
    if (outOf === this.made.outOf) return;
    this.made.outOf = outOf;
    this.verdicts.clear();
    fill(this.reasons);
  }

  /** @param {string} query */
  async explain(query) {
    if (this.isClosed) return;
    const link = h("a", { href: toCommunity(query) }, query);
    const element = this.verdicts.get(query) ?? h("p", { class: "verdict" }, "Asking about ", link, "…");
    this.verdicts.set(query, element);
    keep(this.reasons, [...this.verdicts.values()]);
    try {
      /** @type {Explanation} */
      const { users, answer } = await get(`${pathOf("queries", query)}/explain`, { user: this.id });
      const { member = false, reason = "" } = users[0] ?? {};
      const lead = store.everyGroup.includes(query)
        ? member
          ? "In a group of "
          : "In no group of "
        : member
          ? "In "
          : "Not in ";
      element.classList.toggle("in", member);
      element.title = `As of ${longTime(answer.at)}`;
      patch(element, h("b", {}, lead, link, ". "), userNames.element(this.id), ...linked(` ${sentence(reason)}`));
    } catch (error) {
      patch(element, link, ` cannot be explained: ${sentence(messageOf(error))}`);
    }
  }
}
