// One answer, three ways: its places on a map, its friendships, and both as tables.

import { numbers, Table } from "../components/table.js";
import { button, card, h, write } from "../dom.js";
import { storeLink } from "../links.js";
import { placeNames, userNames } from "../state/names.js";
import { count, some } from "../words.js";
import { Friends } from "./friends.js";
import { StreetMap } from "./map.js";

/** More places than this hide the map. The table lists them all. */
const MOST_MAPPED = 250;

export class Picture {
  /** @type {[user: string, place: string][]} */
  visits = [];
  /** Tells a drawing that waited for its names from a later one. */
  drawing = 0;
  map = new StreetMap((place) => this.highlight(null, place));
  placeCount = h("span", { class: "muted" });
  tieCount = h("span", { class: "muted" });
  /** @type {Table<import("./map.js").MaybePlaced>} */
  places = new Table({
    label: "Places",
    columns: [
      { title: "Place", rises: true, value: (it) => it.name, cell: (it) => storeLink(it.id) },
      { title: "Kind", kind: "minor muted", cell: (it) => some(it.keywords ?? [], 4) },
      numbers("Members", (it) => it.visitors ?? 0),
      numbers("Visits", (it) => it.visits),
    ],
    key: (it) => it.id,
    order: "Visits",
    first: 6,
  });

  /**
   * @param {(user: string) => void} choose Called with a member who is clicked.
   * @param {{listsMembers: boolean}} options
   */
  constructor(choose, { listsMembers }) {
    /** @type {Table<import("./friends.js").Person>} */
    this.members = new Table({
      label: "Members",
      columns: [
        {
          title: "Member",
          rises: true,
          value: (it) => it.name,
          cell: (it) => button(it.name, () => choose(it.id), { class: "link", title: "Why are they in?" }),
        },
        numbers("Friends", (it) => it.friends),
        numbers("Visits", (it) => it.visits),
      ],
      key: (it) => it.id,
      order: "Visits",
      first: 6,
    });
    const tables = [
      card("flush", "Places", null, this.places.element),
      listsMembers && card("flush", "Members", null, this.members.element),
    ];
    this.details = h("div", { class: listsMembers && "pair", hidden: true }, ...tables);
    this.friends = new Friends((user) => this.highlight(user, null), choose);
    this.where = card("flush", "Where they go", this.placeCount, this.map.element);
    this.element = h(
      "div",
      { class: "pair picture", hidden: true },
      this.where,
      card("flush", "Who knows whom", this.tieCount, this.friends.element),
    );
  }

  close() {
    this.drawing += 1;
    this.map.close();
    this.friends.close();
  }

  /**
   * @param {Graph | null} graph
   * @param {string} seed
   */
  async draw(graph, seed) {
    const drawing = ++this.drawing;
    await Promise.all([userNames.learn(graph?.users ?? []), placeNames.learn(graph?.places ?? [])]);
    if (drawing !== this.drawing) return;
    this.element.hidden = this.details.hidden = !graph?.users.length;
    if (!graph?.users.length) {
      // A name that has been erased must not stay behind, even unseen.
      this.members.draw([]);
      return this.friends.draw([], [], seed);
    }
    const { users, places, sites, friendships } = graph;
    const members = users.map((id) => ({ id, name: userNames.of(id), visits: 0, friends: 0 }));
    const located = places.map(
      (id, at) => sites[at] && { ...sites[at], id, name: placeNames.of(id), visits: 0, visitors: 0 },
    );
    this.visits = [];
    for (const [user, at, visits] of graph.visits ?? []) {
      const [member, place] = [members[user], located[at]];
      if (!member || !place) continue;
      member.visits += visits;
      place.visits += visits;
      place.visitors += 1;
      this.visits.push([member.id, place.id]);
    }
    for (const member of friendships.flat().map((at) => members[at])) if (member) member.friends += 1;
    const known = located.flatMap((place) => place ?? []);
    this.members.draw(members);
    this.places.draw(known);
    this.where.hidden = known.every((place) => place.lat === null);
    this.map.draw(known.toSorted((a, b) => b.visits - a.visits).slice(0, MOST_MAPPED));
    this.friends.draw(
      members,
      friendships.map(([a, b]) => [users[a] ?? "", users[b] ?? ""]),
      seed,
    );
    const more = graph.truncated ? " or more" : "";
    const total = members.reduce((sum, member) => sum + member.visits, 0);
    const visits = graph.visits ? `${count(total, "visit")}${more}` : "";
    write(this.placeCount, known.length > MOST_MAPPED ? `The ${MOST_MAPPED} most visited places` : visits);
    write(this.tieCount, `${count(friendships.length, "friendship")}${more}`);
    this.highlight(null, null);
  }

  /**
   * Picks out a member and their places, or a place and its visitors.
   * @param {string | null} user
   * @param {string | null} place
   */
  highlight(user, place) {
    const visits = this.visits.filter((visit) => visit[0] === user || visit[1] === place);
    this.friends.highlight(visits.length ? new Set(visits.map((visit) => visit[0])) : null);
    this.map.highlight(visits.length ? new Set(visits.map((visit) => visit[1])) : null);
  }
}
