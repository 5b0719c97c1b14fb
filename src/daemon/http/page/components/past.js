// A community as it was at the end of a chosen day.

import { card, fill, h, sleep } from "../dom.js";
import { customerLink, links, storeLink, toCommunity } from "../links.js";
import { get, isPassing, messageOf, pathOf } from "../state/api.js";
import { placeNames, userNames } from "../state/names.js";
import { changed, clockMs, store } from "../state/store.js";
import { day, sentence } from "../words.js";
import { because, wentAlong } from "./departures.js";
import { Table } from "./table.js";

const RETRY_MS = 500;

export class Past {
  /** The day that is shown, or nothing for the present. */
  on = "";
  /** @type {{seq: number, since: string | null, users: string[], places: string[]} | null} */
  answer = null;
  /** @type {Change[]} The community's own, as far as they have been read, newest first. */
  changes = [];
  /** What the day was last read for. */
  readFor = "";
  banner = h("p", { class: "banner", role: "status" });
  newcomers = h("p", { class: "quiet muted" });
  /** @type {Table<string>} */
  members = new Table({
    label: "Members on that day",
    columns: [
      { title: "Member", rises: true, value: (id) => userNames.of(id), cell: customerLink },
      { title: "Since then", value: (id) => Number(!this.now().users.includes(id)), cell: (id) => this.fateOf(id) },
    ],
    key: (id) => id,
    order: "Member",
    first: 12,
  });
  /** @type {Table<string>} */
  places = new Table({
    label: "Places on that day",
    columns: [
      { title: "Place", rises: true, value: (id) => placeNames.of(id), cell: storeLink },
      { title: "Since then", cell: (id) => (this.now().places.includes(id) ? still("Still goes there") : "Dropped") },
    ],
    key: (id) => id,
    order: "Place",
    first: 12,
  });
  tables = h(
    "div",
    { class: "pair" },
    card("flush", "Members on that day", null, this.members.element, this.newcomers),
    card("flush", "Places on that day", null, this.places.element),
  );
  element = h("div", { class: "stack past", hidden: true }, this.banner, this.tables);

  /** @param {string} id */
  constructor(id) {
    this.id = id;
  }

  close() {
    this.readFor = "";
  }

  now() {
    return (
      store.standings.get(this.id) ?? { users: /** @type {string[]} */ ([]), places: /** @type {string[]} */ ([]) }
    );
  }

  /**
   * @param {string} on
   * @param {Change[]} changes
   */
  draw(on, changes) {
    // A day is read again once it is no longer to come, and when the past may have changed.
    const readFor = `${on} ${store.connections} ${Date.parse(on) > clockMs()}`;
    if (readFor !== this.readFor) {
      Object.assign(this, { on, readFor, answer: null });
      if (on) void this.read(on);
    }
    this.changes = changes;
    this.element.hidden = !on;
    this.tables.hidden = !this.answer?.users.length;
    this.members.draw(this.answer?.users ?? []);
    this.places.draw(this.answer?.places ?? []);
  }

  /** @param {string} on */
  async read(on) {
    /** @type {(text: string) => void} */
    const say = (text) =>
      void fill(this.banner, h("b", {}, text), " ", h("a", { href: toCommunity(this.id) }, "Back to now"));
    if (Date.parse(on) > clockMs()) return say(`${day(on)} has not come yet: the check-ins end on ${day(clockMs())}.`);
    say(`Reading the history back to ${day(on)}…`);
    const { readFor } = this;
    while (this.readFor === readFor) {
      try {
        /** @type {NonNullable<Past["answer"]>} */
        const answer = await get(`${pathOf("communities", this.id)}/at`, { time: `${on}T23:59:59.999999Z` });
        await Promise.all([userNames.learn(answer.users), placeNames.learn(answer.places)]);
        if (this.readFor !== readFor) return;
        this.answer = answer;
        const absent = answer.since ? `it had had no members since ${day(answer.since)}` : "it had not formed yet";
        say(answer.users.length ? `As it was at the end of ${day(on)}, UTC.` : `On ${day(on)} ${absent}.`);
        const then = new Set(answer.users);
        const joined = this.now().users.filter((user) => !then.has(user));
        fill(this.newcomers, "Joined since: ", links(joined, customerLink, 8)).hidden = !joined.length;
        return changed();
      } catch (error) {
        // The daemon reads a long history over several requests, and may be restarting.
        if (isPassing(error)) await sleep(RETRY_MS);
        else return void (this.readFor === readFor && say(`${day(on)} cannot be shown: ${sentence(messageOf(error))}`));
      }
    }
  }

  /** @param {string} user */
  fateOf(user) {
    if (this.now().users.includes(user)) return still("Still a member");
    const change = this.changes.find((change) => change.users_removed.includes(user));
    if (!change) return "Left";
    const what = wentAlong(change, user) ? "Went along in a merge" : "Left";
    return h("span", {}, `${what} on ${day(change.at)}`, ...because(change, user));
  }
}

/** @param {string} text */
const still = (text) => h("span", { class: "muted" }, text);
