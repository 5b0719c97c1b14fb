// A community's size over time, as steps: small in the list, and with axes in the community's view.

import { fill, h, set, svg, write } from "../dom.js";
import { count, DAY_MS, day, number, shortTime } from "../words.js";

/** @typedef {[timeMs: number, size: number][]} Sizes */

const WEEK_MS = 7 * DAY_MS;

/** A plot in a 100 by 100 box that stretches to fit. */
export class Steps {
  area = svg("path", { class: "area" });
  line = svg("path", { class: "line" });
  element = svg(
    "svg",
    { class: "steps", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    this.area,
    this.line,
  );

  /**
   * @param {Sizes} sizes
   * @param {number} top The size at the top edge.
   */
  draw(sizes, top = Math.max(1, ...sizes.map(([, size]) => size))) {
    const [from, to] = span(sizes);
    const y = (/** @type {number} */ size) => (100 - (100 * size) / top).toFixed(1);
    const steps = sizes.map(([time, size]) => `H${((100 * (time - from)) / (to - from || 1)).toFixed(2)}V${y(size)}`);
    const line = `M0 ${y(sizes[0]?.[1] ?? 0)}${steps.join("")}H100`;
    set(this.line, { d: line });
    set(this.area, { d: `${line}V100H0Z` });
  }
}

/**
 * @param {Sizes} sizes
 * @returns {[number, number]}
 */
function span(sizes) {
  return [sizes[0]?.[0] ?? 0, sizes.at(-1)?.[0] ?? 0];
}

export class Chart {
  steps = new Steps();
  /** @type {Sizes} */
  sizes = [];
  /** What is under the pointer. */
  readout = h("span", { class: "muted" });
  scale = h("div", { class: "scale" });
  times = h("div", { class: "times" });
  marker = h("i", { class: "marker", hidden: true });
  plot = h("div", { class: "plot", title: "Click to see it on that day" }, this.steps.element, this.marker);
  element = h("div", { class: "chart", role: "img" }, this.scale, this.plot, this.times);

  /** @param {(time: number) => void} choose Called with a time that is clicked. */
  constructor(choose) {
    this.plot.addEventListener("click", (event) => this.sizes.length && choose(this.timeAt(event)));
    this.plot.addEventListener("pointerleave", () => write(this.readout, ""));
    this.plot.addEventListener("pointermove", (event) => {
      const time = this.timeAt(event);
      const step = this.sizes.findLast(([at]) => at <= time);
      write(this.readout, step ? `${count(step[1], "member")} on ${shortTime(time)}` : "");
    });
  }

  /** @param {MouseEvent} event */
  timeAt({ clientX }) {
    const [[from, to], box] = [span(this.sizes), this.plot.getBoundingClientRect()];
    return from + ((to - from) * (clientX - box.left)) / box.width;
  }

  /**
   * @param {Sizes} sizes
   * @param {number | null} marked A time to draw a line at.
   */
  draw(sizes, marked) {
    this.sizes = sizes;
    const most = Math.max(0, ...sizes.map(([, size]) => size));
    // An even number, so that the middle line is whole too.
    const unit = 2 * 10 ** Math.max(0, Math.floor(Math.log10(most / 4 || 1)));
    const top = (Math.floor(most / unit) + 1) * unit;
    const [from, to] = span(sizes);
    const times = sizes.length === 0 ? [] : from === to ? [to] : [from, (from + to) / 2, to];
    this.steps.draw(sizes, top);
    this.marker.hidden = marked === null || marked < from;
    this.marker.style.left = `${Math.min(100, (100 * ((marked ?? 0) - from)) / (to - from || 1))}%`;
    fill(this.scale, ...[top, top / 2, 0].map((size) => h("span", {}, number(size))));
    fill(this.times, ...times.map((time) => h("span", {}, to - from > WEEK_MS ? day(time) : shortTime(time))));
    set(this.element, { "aria-label": `At most ${count(most, "member")} in the time shown` });
  }
}
