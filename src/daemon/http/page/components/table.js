// A table that sorts by any column and shows more on request. Cells that stay the same are not touched.

import { recall, remember } from "../address.js";
import { button, h, keep, patch, set, write } from "../dom.js";
import { awaitedNames } from "../state/names.js";
import { number } from "../words.js";

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => import("../dom.js").Child} cell
 * @property {(row: Row) => number | string | null} [value] What it sorts by. Null comes last either way.
 * @property {boolean} [rises] Whether it first sorts with the least on top.
 * @property {string} [hint]
 * @property {string} [kind] Its class: `number` is set right, and `minor` is left out where there is no room.
 */

const MORE_ROWS = 100;
const compareText = new Intl.Collator("en", { numeric: true }).compare;

/** @template Row */
export class Table {
  /** @type {Row[]} In the order that settles ties. */
  rows = [];
  /** @type {Map<string, HTMLTableRowElement>} */
  shown = new Map();
  body = h("tbody");
  note = h("p", { class: "quiet muted" });
  more = button("", () => this.showMore(), { class: "link more", hidden: true });

  /**
   * @param {object} options
   * @param {string} options.label
   * @param {Column<Row>[]} options.columns
   * @param {(row: Row) => string} options.key
   * @param {string} options.order The title of the column that it first sorts by.
   * @param {number} options.first How many rows it shows until more are asked for.
   * @param {(key: string | null) => void} [options.point] Told which row the pointer is on.
   */
  constructor({ label, columns, key, order, first, point }) {
    this.columns = columns;
    this.key = key;
    this.point = point;
    this.most = first;
    /** Its order is in the address under this key, with a minus before it if the largest is on top. */
    this.stateKey = `sort ${label}`;
    const recalled = recall(this.stateKey);
    const chosen = columns.find((column) => column.title === recalled?.replace(/^-/, ""));
    this.order = chosen ?? columns.find((column) => column.title === order);
    this.rises = chosen ? !recalled?.startsWith("-") : this.order?.rises === true;
    this.heads = columns.map((column) => {
      const title = column.value ? button(column.title, () => this.sortBy(column)) : column.title;
      return h("th", { scope: "col", class: column.kind, title: column.hint }, title);
    });
    const table = h("table", { "aria-label": label }, h("thead", {}, h("tr", {}, ...this.heads)), this.body);
    this.scroller = h("div", { class: "scroller", hidden: true }, table);
    this.element = h("div", { class: "table" }, this.scroller, this.note, this.more);
  }

  /** @param {Column<Row>} column */
  sortBy(column) {
    this.rises = column === this.order ? !this.rises : column.rises === true;
    this.order = column;
    remember({ [this.stateKey]: `${this.rises ? "" : "-"}${column.title}` });
    this.draw(this.rows);
    this.scroller.scrollTop = 0;
  }

  showMore() {
    this.most += MORE_ROWS;
    this.draw(this.rows);
  }

  sorted() {
    const [value, sign] = [this.order?.value ?? (() => 0), this.rises ? 1 : -1];
    const valued = this.rows.map((row) => ({ row, value: value(row) }));
    // Ids stand in for names that are not known yet, and sort otherwise.
    if (typeof valued[0]?.value === "string") void awaitedNames()?.then(() => this.draw(this.rows));
    valued.sort(({ value: a }, { value: b }) => {
      if (a === null || b === null) return Number(a === null) - Number(b === null);
      return sign * (typeof a === "string" ? compareText(a, String(b)) : a - Number(b));
    });
    return valued.slice(0, this.most).map((it) => it.row);
  }

  /**
   * @param {Row[]} rows
   * @param {string} none What to say if there is no row.
   */
  draw(rows, none = this.note.textContent ?? "") {
    this.rows = rows;
    const before = this.shown;
    this.shown = new Map();
    for (const row of this.sorted()) {
      const key = this.key(row);
      const element = before.get(key) ?? this.add(key);
      this.columns.forEach((column, at) => {
        patch(element.cells[at] ?? element.appendChild(h("td", { class: column.kind })), column.cell(row));
      });
      this.shown.set(key, element);
    }
    const focused = this.body.querySelector(":focus");
    keep(this.body, [...this.shown.values()]);
    if (focused instanceof HTMLElement) focused.focus({ preventScroll: true });
    this.heads.forEach((head, at) => {
      set(head, { "aria-sort": this.columns[at] === this.order && (this.rises ? "ascending" : "descending") });
    });
    this.scroller.hidden = !rows.length;
    write(set(this.note, { hidden: rows.length > 0 }), none);
    const rest = rows.length - this.shown.size;
    const label = rest > MORE_ROWS ? `Show ${MORE_ROWS} more of ${number(rows.length)}` : `Show ${number(rest)} more`;
    write(set(this.more, { hidden: !rest }), label);
  }

  /** @param {string} key */
  add(key) {
    return h("tr", { pointerenter: () => this.point?.(key), pointerleave: () => this.point?.(null) });
  }
}

/**
 * A column of whole numbers, which first sorts with the largest on top.
 * @template Row
 * @param {string} title
 * @param {(row: Row) => number | null} value
 * @param {Partial<Column<Row>>} rest
 * @returns {Column<Row>}
 */
export function numbers(title, value, rest = {}) {
  /** @param {Row} row */
  const cell = (row) => {
    const it = value(row);
    return it ? number(it) : h("span", { class: "muted" }, it === 0 ? "0" : "–");
  };
  return { title, value, cell, kind: "number", ...rest };
}
