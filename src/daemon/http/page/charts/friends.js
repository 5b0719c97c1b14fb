// The friendships among a community's members. Members keep their positions from one change to the next.

import { fill, h, set, svg, write } from "../dom.js";
import { clipped, count, number } from "../words.js";

/** @typedef {{id: string, name: string, visits: number, friends: number}} Person */
/** @typedef {import("d3-force").SimulationNodeDatum & {id: string, radius: number, element: SVGGElement}} Dot */
/** @typedef {{source: Dot, target: Dot}} Tie */

/** More are a blur, and slow to lay out. The table lists them all. */
const MOST_MEMBERS = 150;
const MOST_NAMED = 16;
/** The room for a name at the sides, and for a dot above and below. */
const MARGIN_PX = { x: 56, y: 36 };
const STILL = matchMedia("(prefers-reduced-motion: reduce)");

export class Friends {
  lines = svg("path", { class: "ties" });
  litLines = svg("path", { class: "ties lit" });
  people = svg("g");
  drawing = svg("svg", { class: "friends", role: "img" }, this.lines, this.litLines, this.people);
  note = h("p", { class: "note" });
  element = h("div", { class: "canvas" }, this.drawing, this.note);
  /** @type {Map<string, Dot>} */
  dots = new Map();
  /** @type {Tie[]} */
  ties = [];
  /** @type {Set<string> | null} */
  lit = null;
  /** @type {Set<string>} */
  atRisk = new Set();
  /** @type {import("d3-force").Simulation<Dot, Tie>} */
  layout = d3.forceSimulation();
  resizes = new ResizeObserver(() => this.place());

  /**
   * @param {(user: string | null) => void} point Told which member the pointer is on.
   * @param {(user: string) => void} choose
   */
  constructor(point, choose) {
    this.point = point;
    this.choose = choose;
    this.layout.force("x", d3.forceX().strength(0.08)).force("y", d3.forceY().strength(0.08));
    this.layout.force("apart", d3.forceManyBody().strength(-260)).force("room", d3.forceCollide(30));
    this.layout.alphaDecay(0.05).on("tick", () => this.place());
    this.resizes.observe(this.element);
  }

  close() {
    this.layout.stop();
    this.resizes.disconnect();
  }

  /**
   * @param {Person[]} members
   * @param {[string, string][]} friendships
   * @param {string} seed
   */
  draw(members, friendships, seed) {
    const rank = (/** @type {Person} */ member) => (member.id === seed ? Number.MAX_SAFE_INTEGER : member.friends);
    const drawn = members.toSorted((a, b) => rank(b) - rank(a)).slice(0, MOST_MEMBERS);
    const most = Math.max(1, ...drawn.map((member) => member.visits));
    const size = drawn.length > 60 ? 3.2 : drawn.length > 20 ? 5 : 8;
    const [before, tiesBefore] = [this.dots, this.ties.length];
    const isFresh = !drawn.some((member) => before.has(member.id));
    this.dots = new Map();
    for (const { id, name, visits, friends } of drawn) {
      const dot = before.get(id) ?? this.add(id, !isFresh);
      dot.radius = size * (1 + Math.sqrt(visits / most));
      dot.element.classList.toggle("seed", id === seed);
      dot.element.classList.toggle("unnamed", drawn.length > MOST_NAMED && id !== seed);
      const title = svg("title", {}, `${name}: ${count(visits, "visit")}, ${count(friends, "friend")} here`);
      const label = svg("text", { y: dot.radius + 14 }, clipped(name));
      fill(dot.element, title, svg("circle", { r: dot.radius }), label);
      dot.element.classList.toggle("risk", this.atRisk.has(id));
      this.dots.set(id, dot);
    }
    // The seed's name is drawn over the others.
    const last = this.dots.get(seed)?.element;
    if (last && last !== this.people.lastChild) this.people.append(last);
    for (const [id, dot] of before) if (!this.dots.has(id)) dot.element.remove();
    this.ties = friendships.flatMap(([a, b]) => {
      const [source, target] = [this.dots.get(a), this.dots.get(b)];
      return source && target ? [{ source, target }] : [];
    });
    const hasMoved = [...this.dots.keys()].some((id) => !before.has(id)) || before.size !== drawn.length;
    for (const { source, target } of this.ties) {
      startBeside(source, target);
      startBeside(target, source);
    }
    this.layout.nodes([...this.dots.values()]).force("ties", d3.forceLink(this.ties).distance(70));
    if (isFresh || (hasMoved && STILL.matches)) this.layout.alpha(1).stop().tick(130);
    else if (hasMoved || tiesBefore !== this.ties.length) this.layout.alpha(0.4).restart();
    const label = `${count(members.length, "member")} with ${count(friendships.length, "friendship")}`;
    set(this.drawing, { "aria-label": label, class: drawn.length > MOST_NAMED ? "friends crowd" : "friends" });
    write(this.note, drawn.length < members.length ? `The ${number(drawn.length)} with the most friends` : "");
    this.place();
  }

  /**
   * @param {string} id
   * @param {boolean} hasJoined
   * @returns {Dot}
   */
  add(id, hasJoined) {
    const element = svg("g", {
      class: hasJoined ? "member joined" : "member",
      pointerenter: () => this.point(id),
      pointerleave: () => this.point(null),
      click: () => this.choose(id),
    });
    return { id, radius: 0, element: this.people.appendChild(element) };
  }

  /** Stretches the layout over the space that there is. */
  place() {
    const dots = [...this.dots.values()];
    /** @type {(axis: "x" | "y", length: number) => (dot: Dot) => string} */
    const along = (axis, length) => {
      const values = dots.map((dot) => dot[axis] ?? 0);
      const [least, most] = [Math.min(...values), Math.max(...values)];
      const scale = Math.min(2.2, Math.max(0, length - 2 * MARGIN_PX[axis]) / (most - least || 1));
      return (dot) => (length / 2 + ((dot[axis] ?? 0) - (least + most) / 2) * scale).toFixed(1);
    };
    const [x, y] = [along("x", this.element.clientWidth), along("y", this.element.clientHeight - 8)];
    const path = (/** @type {Tie[]} */ ties) =>
      ties.map(({ source, target }) => `M${x(source)} ${y(source)}L${x(target)} ${y(target)}`).join("");
    for (const dot of dots) set(dot.element, { transform: `translate(${x(dot)} ${y(dot)})` });
    const touches = (/** @type {Tie} */ tie) => this.lit?.has(tie.source.id) || this.lit?.has(tie.target.id);
    set(this.lines, { d: path(this.ties) });
    set(this.litLines, { d: path(this.lit?.size === 1 ? this.ties.filter(touches) : []) });
  }

  /** @param {string[]} ids The members who are at risk. */
  mark(ids) {
    this.atRisk = new Set(ids);
    for (const [id, { element }] of this.dots) element.classList.toggle("risk", this.atRisk.has(id));
  }

  /** @param {Set<string> | null} ids The members to pick out, or null for none. */
  highlight(ids) {
    this.lit = ids;
    for (const [id, { element }] of this.dots) {
      element.classList.toggle("dim", ids?.has(id) === false);
      element.classList.toggle("lit", ids?.has(id) === true);
    }
    this.place();
  }
}

/**
 * A newcomer starts near a friend, so that the rest barely move.
 * @param {Dot} dot
 * @param {Dot} friend
 */
function startBeside(dot, friend) {
  if (dot.x === undefined && friend.x !== undefined) Object.assign(dot, { x: friend.x + 25, y: (friend.y ?? 0) - 25 });
}
