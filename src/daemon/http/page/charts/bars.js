// How many communities formed and ended on each day: the first above the line, and the second below it.

import { h, patch, set, svg } from "../dom.js";
import { DAY_MS, day, isoDay, number } from "../words.js";

export class Bars {
  legend = h(
    "span",
    { class: "legend muted" },
    h("i", { class: "formed" }),
    "formed",
    h("i", { class: "dissolved" }),
    "ended",
  );
  plot = svg("svg", { preserveAspectRatio: "none" });
  scale = h("div", { class: "scale" });
  times = h("div", { class: "times" });
  element = h(
    "div",
    { class: "chart bars", role: "img" },
    this.scale,
    h("div", { class: "plot" }, this.plot),
    this.times,
  );

  /**
   * @param {Change[]} changes Splits and merges among them are left out.
   * @param {number} start The start of the first day.
   * @param {number} length The number of days.
   */
  draw(changes, start, length) {
    const days = Array.from({ length }, (_, at) => ({
      time: start + at * DAY_MS,
      formed: 0,
      changed: 0,
      dissolved: 0,
    }));
    const byDate = new Map(days.map((it) => [isoDay(it.time), it]));
    for (const { at, type, split_from, merged_into } of changes) {
      const counts = byDate.get(at.slice(0, 10));
      if (counts && !split_from && !merged_into) counts[type] += 1;
    }
    const most = Math.max(1, ...days.flatMap((it) => [it.formed, it.dissolved]));
    const bars = days.map(({ time, formed, dissolved }, at) => {
      /** @type {(kind: string, y: number, height: number) => SVGElement} */
      const bar = (kind, y, height) => svg("rect", { class: kind, x: at + 0.18, width: 0.64, y, height });
      const title = svg("title", {}, `${day(time)}: ${number(formed)} formed, ${number(dissolved)} ended`);
      return svg(
        "g",
        {},
        title,
        bar("whole", -most, 2 * most),
        bar("formed", -formed, formed),
        bar("dissolved", 0, dissolved),
      );
    });
    patch(set(this.plot, { viewBox: `0 ${-most} ${length} ${2 * most}` }), ...bars);
    patch(this.scale, ...[most, 0, most].map((value) => h("span", {}, number(value))));
    patch(this.times, h("span", {}, day(start)), h("span", {}, day(start + (length - 1) * DAY_MS)));
    set(this.element, { "aria-label": `At most ${number(most)} formed or ended in a day` });
  }
}
