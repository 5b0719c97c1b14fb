// The fields of a query. The daemon is the judge of their values, and its complaint is shown at the field it names.

import { h, set, write } from "../dom.js";
import { CUSTOMERS, KEYWORDS, Picker, STORES } from "./picker.js";

/** @typedef {[name: keyof Query, label: string, placeholder: string, hint: string]} Field */

/** @type {Field} */
const SEED = ["user", "Around one customer", "", "Watch only this customer's group, and not every group."];
/** @type {Field} */
const KINDS = ["keywords", "Kinds of place", "", "Only visits to stores of these kinds count."];
/** @type {Field} */
const PLACES = ["places", "Only these stores", "", "Leave it empty for all of them."];
/** @type {Field} */
const NAME = ["id", "Name", "", "Changes are published under this name."];
/** @type {Field[]} */
const USUAL_RULES = [
  ["window", "Window", "30d", "How far back visits count."],
  ["min_user_visits", "Visits to join", "1", "This many in the window, or a share of the most: 40%."],
  ["stay_visits", "Visits to stay", "the same", "Fewer, such as 1, stops members flickering."],
];
/** @type {Field[]} */
const FOLDED_RULES = [
  ["k", "Closeness", "3", "2 lets a pair be a group. At 3, friends need a friend in common."],
  ["max_hops", "Hops", "3", "Friendships from the group's central customer to any member."],
  ["min_place_visits", "Visits per place", "1", "On average, by each member who goes."],
  ["max_distance_m", "Distance", "no limit", "Metres from each member's haunts."],
  ["min_influence", "Influence", "0", "The central customer's on each member, 0 to 1."],
  ["topic", "Topic", "general", "Whose influences are used."],
  ["revive_within", "Return within", "never", "A group that is back by then, such as 90d, keeps its number."],
];
const RULES = [...USUAL_RULES, ...FOLDED_RULES];
const TEXTS = ["id", "window", "topic", "revive_within"];

export class QueryForm {
  /** @type {Map<string, {input: HTMLInputElement, hint: HTMLElement, usual: string}>} */
  fields = new Map();
  shared = h("input", { type: "checkbox" });
  follow = h("input", { type: "checkbox" });
  everyGroup = h("input", { type: "checkbox", change: () => this.chooseEveryGroup() });
  eachPlace = h("input", { type: "checkbox" });

  /** @param {() => void} changed Called when the question changes, which a new name does not. */
  constructor(changed) {
    const chooseSeed = () => {
      this.everyGroup.checked &&= !this.pickers.user.chosen.length;
      this.enable();
      changed();
    };
    /** @type {Record<"keywords" | "places" | "user", Picker>} */
    this.pickers = {
      keywords: new Picker("field-keywords", KEYWORDS, { takesSeveral: true, changed }),
      places: new Picker("field-places", STORES, { takesSeveral: true, changed }),
      user: new Picker("field-user", CUSTOMERS, { takesSeveral: false, changed: chooseSeed }),
    };
    /** @type {(input: HTMLElement, field: string, label: string) => HTMLElement} */
    const check = (input, field, label) => h("label", { class: "check", title: field }, input, label);
    const folded = h(
      "div",
      { class: "fields" },
      h("div", { class: "limits" }, this.field(SEED), ...FOLDED_RULES.map((field) => this.field(field))),
      check(this.follow, "follow", "Follow the customer's group, though a rival grows larger"),
      check(this.shared, "shared_places", "Members are connected through places that they share"),
    );
    this.fold = h("details", { class: "fold" }, h("summary", {}, "More rules"), folded);
    this.element = h(
      "div",
      { class: "fields", change: changed },
      h("div", { class: "who" }, this.field(KINDS), this.field(PLACES)),
      h("div", { class: "who" }, ...USUAL_RULES.map((field) => this.field(field))),
      h(
        "div",
        { class: "checks" },
        check(this.everyGroup, '"user": "*"', "Every group"),
        check(this.eachPlace, "each_place", "Each store on its own"),
      ),
      this.fold,
    );
    this.name = this.field(NAME);
  }

  /** @param {Field} field */
  field([name, label, placeholder, usual]) {
    const id = `field-${name}`;
    const picker = Object.entries(this.pickers).find(([field]) => field === name)?.[1];
    const input = picker?.input ?? h("input", { id, placeholder, autocomplete: "off", spellcheck: "false" });
    const hint = h("small", { id: `hint-${name}` }, usual);
    set(input, {
      "aria-describedby": picker ? `${set(picker.problems, { id: `unknown-${name}` }).id} ${hint.id}` : hint.id,
      autocapitalize: "none",
    });
    this.fields.set(name, { input, hint, usual });
    // The API and the manual speak of a field by its name.
    return h(
      "div",
      { class: "field" },
      h("label", { for: id, title: name }, label),
      picker?.element ?? input,
      picker?.problems,
      hint,
    );
  }

  /** @param {keyof Query} name */
  input(name) {
    return /** @type {HTMLInputElement} */ (this.fields.get(name)?.input);
  }

  /** @param {Partial<Query>} query */
  show(query) {
    /** @type {(list: unknown) => string[]} */
    const texts = (list) => (Array.isArray(list) ? list.map(String) : []);
    for (const [name] of [NAME, ...RULES]) this.input(name).value = String(query[name] ?? "");
    const seed = query.user && query.user !== "*" ? [String(query.user)] : [];
    this.pickers.keywords.show(String(query.keywords) === "*" ? [] : texts(query.keywords));
    this.pickers.places.show(texts(query.places));
    this.pickers.user.show(seed);
    this.shared.checked = query.shared_places !== false;
    this.everyGroup.checked = query.user === "*";
    this.eachPlace.checked = query.each_place === true;
    // A query that has a seed already keeps its meaning.
    this.follow.checked = query.follow ?? !seed.length;
    this.fold.open ||= seed.length > 0;
    this.enable();
  }

  chooseEveryGroup() {
    if (this.everyGroup.checked) this.pickers.user.show([]);
    else this.fold.open = true;
    this.enable();
  }

  /** Groups are always followed, and only they can be found place by place. */
  enable() {
    const isEvery = this.everyGroup.checked;
    this.follow.disabled = isEvery;
    this.eachPlace.disabled = !isEvery;
    this.input("revive_within").disabled = !isEvery;
  }

  /** Waits until all that was typed has been looked up, and gives what was not found. */
  async unknown() {
    const pickers = Object.values(this.pickers);
    await Promise.all(pickers.map((picker) => picker.settled));
    return pickers.flatMap((picker) => picker.lookups().map((it) => it.id));
  }

  /** @returns {Partial<Query>} The fields that are filled in, but for the name. */
  read() {
    const given = RULES.flatMap(([name]) => {
      const text = this.input(name).disabled ? "" : this.input(name).value.trim();
      return text ? [[name, TEXTS.includes(name) || !Number.isFinite(Number(text)) ? text : Number(text)]] : [];
    });
    /** @type {Partial<Query>} */
    const query = { ...Object.fromEntries(given), shared_places: this.shared.checked };
    const { keywords, places, user } = this.pickers;
    if (places.chosen.length) query.places = places.chosen;
    if (keywords.chosen.length || !places.chosen.length)
      query.keywords = keywords.chosen.length ? keywords.chosen : ["*"];
    if (this.everyGroup.checked) return { ...query, user: "*", each_place: this.eachPlace.checked };
    return { ...query, user: user.chosen[0], follow: this.follow.checked };
  }

  /**
   * Shows a problem at its field, in place of any before, and says whether there is such a field.
   * @param {string | undefined} field
   * @param {string} problem
   */
  complain(field, problem = "") {
    const wrong = this.fields.get(field?.replace(/\[.*/, "") ?? "");
    for (const each of this.fields.values()) {
      write(each.hint, each === wrong ? problem.replace(/^`.*?`: /, "") : each.usual);
      set(each.hint, { class: each === wrong && "error", role: each === wrong && "alert" });
      if (each.input.role !== "combobox") set(each.input, { "aria-invalid": each === wrong && "true" });
    }
    this.fold.open ||= this.fold.contains(wrong?.input ?? null);
    return wrong !== undefined;
  }
}
