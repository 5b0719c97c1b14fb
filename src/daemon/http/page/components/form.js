// The fields of a query. The daemon is the judge of their values, and its complaint is shown at the field it names.

import { h, set, write } from "../dom.js";
import { KeywordInput } from "./keywords.js";

/** @typedef {[name: keyof Query, label: string, placeholder: string, hint: string]} Field */

/** @type {Field} */
const SEED = [
  "user",
  "Seed customer",
  "",
  "The id of the customer whose community it is. Leave it empty to find groups.",
];
/** @type {Field} */
const KEYWORDS = ["keywords", "Kinds of place", "", "Each place has one of these keywords."];
/** @type {Field} */
const PLACES = ["places", "Only these places", "all", "Their ids, with commas between. Kinds may then be left out."];
/** @type {Field} */
const NAME = ["id", "Name", "", "Changes are published under this id."];
/** @type {Field[]} */
const RULES = [
  ["window", "Window", "30d", "How far back visits count."],
  ["min_user_visits", "Visits per member", "1", "To join: this many, or a share: 40%."],
  ["stay_visits", "Visits to stay", "the same", "Fewer, such as 1, stops members flickering."],
  ["min_place_visits", "Visits per place", "1", "On average, by each member who goes."],
  ["max_distance_m", "Distance", "no limit", "Metres from each member's haunts."],
  ["k", "Closeness", "3", "Friends share k − 2 other friends."],
  ["max_hops", "Hops", "3", "Friendships between seed and member."],
  ["min_influence", "Influence", "0", "The seed's on each member, 0 to 1."],
  ["topic", "Topic", "general", "Whose influences are used."],
  ["revive_within", "Return within", "never", "A group that is back by then, such as 90d, keeps its id."],
];
const TEXTS = ["id", "user", "window", "topic", "revive_within"];

export class QueryForm {
  /** @type {Map<string, {input: HTMLInputElement, hint: HTMLElement, usual: string}>} */
  fields = new Map();
  shared = h("input", { type: "checkbox" });
  follow = h("input", { type: "checkbox" });
  everyGroup = h("input", { type: "checkbox", change: () => this.enable() });
  eachPlace = h("input", { type: "checkbox" });
  /** @type {string[]} As they were given, since an id may have a comma in it. */
  places = [];

  /** @param {() => void} changed Called when the question changes, which a new name does not. */
  constructor(changed) {
    this.keywords = new KeywordInput(changed);
    /** @type {(input: HTMLElement, field: string, label: string) => HTMLElement} */
    const check = (input, field, label) => h("label", { class: "check", title: field }, input, label);
    this.element = h(
      "div",
      { class: "fields", change: (event) => event.target !== this.keywords.input && changed() },
      h("div", { class: "who" }, this.field(KEYWORDS), this.field(PLACES), this.field(SEED)),
      h(
        "div",
        { class: "checks" },
        check(this.everyGroup, '"user": "*"', "Every group, with no seed"),
        check(this.eachPlace, "each_place", "Each place on its own"),
        check(this.follow, "follow", "Follow the group, though a rival grows larger"),
      ),
      h("div", { class: "limits" }, ...RULES.map((field) => this.field(field))),
      check(this.shared, "shared_places", "Members are connected through places that they share"),
    );
    this.name = this.field(NAME);
  }

  /** @param {Field} field */
  field([name, label, placeholder, usual]) {
    const id = `field-${name}`;
    const isList = name === "keywords";
    const input = isList
      ? this.keywords.input
      : h("input", { id, placeholder, autocomplete: "off", spellcheck: "false" });
    const hint = h("small", { id: `hint-${name}` }, usual);
    set(input, { "aria-describedby": hint.id, autocapitalize: "none" });
    this.fields.set(name, { input, hint, usual });
    const control = isList ? this.keywords.element : input;
    // Explanations and the API speak of a field by its name, so that is shown too.
    return h(
      "div",
      { class: "field" },
      h("div", {}, h("label", { for: id }, label), h("code", {}, name)),
      control,
      hint,
    );
  }

  /** @param {keyof Query} name */
  input(name) {
    return /** @type {HTMLInputElement} */ (this.fields.get(name)?.input);
  }

  /** @param {Partial<Query>} query */
  show(query) {
    for (const [name] of [NAME, SEED, ...RULES]) this.input(name).value = String(query[name] ?? "");
    this.keywords.show(Array.isArray(query.keywords) ? query.keywords.map(String) : []);
    this.shared.checked = query.shared_places !== false;
    this.places = Array.isArray(query.places) ? query.places.map(String) : [];
    this.input("places").value = this.places.join(", ");
    this.everyGroup.checked = query.user === "*";
    if (this.everyGroup.checked) this.input("user").value = "";
    this.eachPlace.checked = query.each_place === true;
    // A query that has a seed already keeps its meaning.
    this.follow.checked = query.follow ?? !this.input("user").value;
    this.enable();
  }

  /** Groups are always followed, and only they can be found place by place. */
  enable() {
    const isEvery = this.everyGroup.checked;
    this.input("user").disabled = isEvery;
    this.input("user").placeholder = isEvery ? "Anyone" : "";
    this.follow.disabled = isEvery;
    this.eachPlace.disabled = !isEvery;
    this.input("revive_within").disabled = !isEvery;
  }

  readPlaces() {
    const text = this.input("places").value;
    if (text === this.places.join(", ")) return this.places;
    return text.split(",").flatMap((id) => id.trim() || []);
  }

  /** @returns {Partial<Query>} The fields that are filled in, but for the name. */
  read() {
    const given = [SEED, ...RULES].flatMap(([name]) => {
      const text = this.input(name).disabled ? "" : this.input(name).value.trim();
      return text ? [[name, TEXTS.includes(name) || !Number.isFinite(Number(text)) ? text : Number(text)]] : [];
    });
    /** @type {Partial<Query>} */
    const query = { ...Object.fromEntries(given), shared_places: this.shared.checked };
    const places = this.readPlaces();
    if (places.length) query.places = places;
    if (this.keywords.chosen.length) query.keywords = this.keywords.chosen;
    if (this.everyGroup.checked) return { ...query, user: "*", each_place: this.eachPlace.checked };
    return { ...query, follow: this.follow.checked };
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
      set(each.input, { "aria-invalid": each === wrong && "true" });
    }
    return wrong !== undefined;
  }
}
