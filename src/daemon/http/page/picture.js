// One answer, three ways: its places on a map, its friendships, and both as tables.

import { button, card, fill, h, write } from "./dom.js";
import { Friends } from "./friends.js";
import { StreetMap } from "./map.js";
import { count, number, some } from "./words.js";

const MOST_ROWS = 1000;

export class Picture {
  /** @type {[user: string, place: string][]} */
  visits = [];
  /** @type {import("./friends.js").Member[]} */
  members = [];
  /** @type {import("./map.js").Place[]} */
  places = [];
  map = new StreetMap((place) => this.highlight(null, place));
  placeCount = h("span", { class: "muted" });
  tieCount = h("span", { class: "muted" });
  placeTable = h("div", { tabindex: 0, role: "group", "aria-label": "Places" });
  memberTable = h("div");
  tables = h("div", { class: "tables" }, this.placeTable, this.memberTable);
  details = h(
    "details",
    { class: "card roster", toggle: () => this.tabulate() },
    h("summary", {}, "Members and places"),
    this.tables,
  );

  /** @param {(user: string) => void} choose Called with a member who is clicked. */
  constructor(choose) {
    this.choose = choose;
    this.friends = new Friends((user) => this.highlight(user, null), choose);
    this.element = h(
      "div",
      { class: "pair picture", hidden: true },
      card("flush", "Where they go", this.placeCount, this.map.element),
      card("flush", "Who knows whom", this.tieCount, this.friends.element),
    );
    this.details.hidden = true;
  }

  close() {
    this.map.close();
    this.friends.close();
  }

  /**
   * @param {Graph | null} graph
   * @param {string} seed
   */
  draw(graph, seed) {
    this.element.hidden = this.details.hidden = !graph?.users.length;
    if (!graph?.users.length) return;
    const { users, places, sites, friendships } = graph;
    const members = users.map((id) => ({ id, visits: 0, friends: 0 }));
    const located = sites.map((site, at) => site && { ...site, id: places[at] ?? "", visits: 0, visitors: 0 });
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
    this.members = members;
    this.places = located.filter((place) => place !== null);
    this.map.draw(this.places);
    this.friends.draw(
      members,
      friendships.map(([a, b]) => [users[a] ?? "", users[b] ?? ""]),
      seed,
    );
    const more = graph.truncated ? " or more" : "";
    const total = members.reduce((sum, member) => sum + member.visits, 0);
    write(this.placeCount, graph.visits ? `${count(total, "visit")}${more}` : "");
    write(this.tieCount, `${count(friendships.length, "friendship")}${more}`);
    this.highlight(null, null);
    this.tabulate();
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

  tabulate() {
    if (!this.details.open) return;
    const focused = this.memberTable.querySelector(":focus")?.textContent;
    /** @type {<T extends {visits: number}>(items: T[]) => T[]} */
    const busiest = (items) => items.toSorted((a, b) => b.visits - a.visits).slice(0, MOST_ROWS);
    const members = busiest(this.members).map(({ id, visits, friends }) => {
      const ask = button(id, () => this.choose(id), { class: "link", title: "Why are they in?" });
      return [ask, number(friends), number(visits)];
    });
    const places = busiest(this.places).map(({ id, keywords, visits, visitors }) => {
      const name = h("span", {}, id, " ", h("span", { class: "muted" }, some(keywords, 4)));
      return [name, number(visitors), number(visits)];
    });
    fill(this.placeTable, table(["Place", "Members", "Visits"], places, this.places.length));
    fill(this.memberTable, table(["Member", "Friends", "Visits"], members, this.members.length));
    const buttons = [...this.memberTable.querySelectorAll("button")];
    buttons.find((each) => each.textContent === focused)?.focus({ preventScroll: true });
  }
}

/**
 * @param {string[]} heads
 * @param {(Node | string)[][]} rows
 * @param {number} total
 */
function table(heads, rows, total) {
  const caption = total > rows.length && h("caption", {}, `The busiest ${number(rows.length)} of ${number(total)}`);
  const head = h("thead", {}, h("tr", {}, ...heads.map((text) => h("th", {}, text))));
  const body = h("tbody", {}, ...rows.map((cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell)))));
  return h("table", {}, caption, head, body);
}
