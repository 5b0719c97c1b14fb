// The choice of which query's groups are counted, which the overview and the stores share.

import { recall, remember } from "../address.js";
import { fill, h } from "../dom.js";
import { store } from "../state/store.js";

/** @type {string | null} The last choice, for an address that names none. An empty one stands for all queries. */
let usual = null;

export class Scope {
  /** @type {Map<string, Query> | null} */
  offeredFor = null;

  /** @param {() => void} changed */
  constructor(changed) {
    const change = () => {
      this.note();
      changed();
    };
    this.element = h("select", { "aria-label": "Query", change });
    this.update();
  }

  get query() {
    return this.element.value;
  }

  /** @param {Standing} community */
  has = (community) => !this.query || community.group_of === this.query;

  note() {
    usual = this.query;
    remember({ of: this.query });
  }

  /** Offers the queries that there are, and says whether that has changed the choice. */
  update() {
    if (this.offeredFor === store.queries) return false;
    const [ids, before, wanted] = [store.everyGroup, this.query, recall("of") ?? usual];
    this.offeredFor = store.queries;
    fill(this.element, ...ids.map((id) => h("option", { value: id }, id)), h("option", { value: "" }, "All queries"));
    this.element.value = wanted !== null && (wanted === "" || ids.includes(wanted)) ? wanted : (ids[0] ?? "");
    this.element.hidden = !ids.length || store.queries?.size === 1;
    if (ids.length) this.note();
    return this.query !== before;
  }
}
