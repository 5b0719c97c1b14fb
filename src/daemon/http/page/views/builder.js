// The view that builds a query: it previews the answer, explains an empty one, and registers it.

import { Picture } from "../charts/picture.js";
import { QueryForm } from "../components/form.js";
import { EditReview } from "../components/review.js";
import { Why } from "../components/why.js";
import { button, card, fill, h, paced, write } from "../dom.js";
import { links, toCommunity } from "../links.js";
import { messageOf, Problem, submit } from "../state/api.js";
import { userNames } from "../state/names.js";
import { refresh, store } from "../state/store.js";
import { count, longTime, sentence } from "../words.js";

const PREVIEW_PAUSE_MS = 300;
const GROUPS_PREVIEWED = 10;

/** @implements {View} */
export class BuilderView {
  isClosed = false;
  /** @type {Partial<Query>} The form as it was when a preview was last asked for. A field may be half typed since. */
  previewed = {};
  lookSoon = paced(PREVIEW_PAUSE_MS, () => this.attempt(() => this.look()));
  form = new QueryForm(() => {
    this.update();
    if (this.namesPlaces()) this.preview();
  });
  why = Why.ofDraft(
    () => this.question(),
    (query) => this.adopt(query),
  );
  picture = new Picture((user) => this.why.askAbout(user), { listsMembers: true });
  outcome = h("div", { class: "outcome", "aria-live": "polite" });
  error = h("p", { class: "error", role: "alert" });
  review = new EditReview();
  show = h("button", { type: "submit" });
  register = button("", () => this.attempt(() => this.write()), { class: "primary" });

  /** @param {Partial<Query>} query */
  constructor(query) {
    this.title = query.id ? `Edit ${query.id}` : "New query";
    this.form.show(query);
    if (query.id) void this.review.noteVersion(query.id);
    this.form.input("id").addEventListener("input", () => this.update());
    this.form.input("user").addEventListener("input", () => this.update());
    this.why.element.hidden = true;
    const onSubmit = (/** @type {Event} */ event) => {
      event.preventDefault();
      if (document.activeElement === this.form.input("id") && !this.register.disabled) this.register.click();
      else this.preview();
    };
    const foot = h("footer", {}, this.show, this.form.name, this.register);
    this.element = h(
      "article",
      { class: "builder" },
      h("header", {}, h("h1", {}, this.title)),
      h("form", { class: "card", submit: onSubmit }, this.form.element, this.review.element, foot, this.error),
      this.outcome,
      this.picture.element,
      this.why.element,
      this.picture.details,
    );
    if (this.namesPlaces()) this.preview();
  }

  close() {
    this.isClosed = true;
    this.picture.close();
  }

  preview() {
    this.previewed = this.question();
    this.lookSoon();
  }

  namesPlaces() {
    const { keywords, places } = this.form.read();
    return Boolean(keywords ?? places);
  }

  /** The name that is typed, or else one made from the question. */
  name() {
    const { user, keywords = [], places = [] } = this.form.read();
    const where = keywords[0] === "*" ? (places[0] ?? "anywhere") : (keywords[0] ?? places[0]);
    const input = this.form.input("id");
    input.placeholder = user && where ? `${where}-${user === "*" ? "groups" : `with-${user}`}` : "";
    return input.value.trim() || input.placeholder;
  }

  update() {
    const mayWrite = store.status?.access === "write";
    write(this.show, this.form.read().user ? "Preview" : "Find groups");
    const isReviewed = this.review.isOf(this.name(), this.question());
    this.review.element.hidden = !isReviewed;
    const action = isReviewed ? "Save this edit" : store.queries?.has(this.name()) ? "Replace" : "Register";
    write(this.register, mayWrite ? action : "Read-only token");
    this.register.disabled = !mayWrite;
    this.form.input("window").placeholder = this.usualWindow();
  }

  /** The default window, unless the daemon keeps less than that. */
  usualWindow() {
    const history = store.status?.history ?? "30d";
    const [, amount = 0, unit = ""] = /^(\d+)(\w+)$/.exec(history) ?? [];
    return Number(amount) / ({ d: 1, h: 24, m: 1440, s: 86_400 }[unit] ?? 86_400_000) < 30 ? history : "30d";
  }

  question() {
    return { window: this.usualWindow(), ...this.form.read() };
  }

  /** @param {Query} query */
  adopt(query) {
    this.form.show({ ...query, id: this.form.input("id").value });
    this.update();
    this.show.focus();
    this.preview();
  }

  /** @param {() => Promise<void>} action */
  async attempt(action) {
    if (this.isClosed) return;
    this.outcome.setAttribute("aria-busy", "true");
    this.form.complain(undefined);
    write(this.error, "");
    try {
      await action();
    } catch (error) {
      const isShown = this.form.complain(error instanceof Problem ? error.field : undefined, messageOf(error));
      write(this.error, isShown ? "" : `That failed: ${sentence(messageOf(error))}`);
      this.present(null, "");
    } finally {
      this.outcome.removeAttribute("aria-busy");
    }
  }

  /**
   * @param {Graph | null} graph
   * @param {string} seed
   * @param {...import("../dom.js").Child} outcome
   */
  present(graph, seed, ...outcome) {
    if (this.isClosed) return;
    fill(this.outcome, ...outcome);
    void this.picture.draw(graph, seed);
    this.why.clear();
    this.why.element.hidden = !graph;
  }

  async look() {
    const question = this.previewed;
    if (!question.user) {
      /** @type {Discovery} */
      const discovery = await submit("POST", "v1/discover", question);
      await userNames.learn(discovery.communities.map((it) => it.seed));
      return this.offer(discovery);
    }
    if (question.user === "*") return this.listGroups(await submit("POST", "v1/search", question));
    /** @type {Graph} */
    const graph = await submit("POST", "v1/search/graph", question);
    const size = `${count(graph.users.length, "member")} at ${count(graph.places.length, "place")}`;
    const proof = graph.optimal ? "" : `; a larger one, of up to ${graph.upper_bound}, may exist`;
    const note = h("span", { class: "muted" }, `Preview as of ${longTime(graph.at)}${proof}`);
    this.present(graph, question.user, h("h2", {}, graph.users.length ? size : "No community yet"), note);
    if (!graph.users.length && !this.isClosed) await this.why.explain();
  }

  /** @param {Answer & {groups: Answer[]}} answer */
  async listGroups({ groups, at, optimal }) {
    const members = new Set(groups.flatMap((group) => group.users)).size;
    const title = groups.length ? `${count(groups.length, "group")} with ${count(members, "member")}` : "No group yet";
    const proof = optimal ? "" : "; the budget ran out, so there may be more";
    const note = h("span", { class: "muted" }, `Preview as of ${longTime(at)}${proof}`);
    const rows = groups.slice(0, GROUPS_PREVIEWED).map((group) => h("li", {}, summary(group)));
    const list = rows.length > 0 && card("groups", "The largest", null, h("ul", { class: "offers" }, ...rows));
    this.present(null, "", h("h2", {}, title), note, list);
    if (this.isClosed) return;
    this.why.element.hidden = false;
    // The explanation says what would give a group, or that one has swallowed the rest.
    if (2 * (groups[0]?.users.length ?? 1) > members) await this.why.explain();
  }

  /** @param {Discovery} discovery */
  offer({ communities, complete, suggestion, ended_by, relaxations, warnings }) {
    /** @type {(about: HTMLElement, query: Query, label: string) => HTMLElement} */
    const row = (about, query, label) => {
      const use = button("Preview", () => this.adopt(query), { "aria-label": `Preview ${label}` });
      return h("li", {}, about, use);
    };
    const seeded = communities.map((it) => row(summary(it), it.query, `the community of ${userNames.of(it.seed)}`));
    const every = (suggestion ? [suggestion] : relaxations).map(({ description, query }) =>
      row(h("span", {}, h("b", {}, "Every group, "), description), query, `every group ${description}`),
    );
    const why = ended_by ? `, because of ${ended_by.rule}: ${sentence(ended_by.reason)}` : " was found.";
    const note = !complete && h("span", { class: "muted" }, "The search was cut short, so there may be larger ones");
    const found = card(
      "groups",
      "The largest groups",
      note,
      ...warnings.map((warning) => h("p", { class: "warning" }, sentence(warning))),
      !seeded.length && h("p", {}, `No group${why}`),
      h("ul", { class: "offers" }, ...every, ...seeded),
    );
    this.present(null, "", found);
  }

  async write() {
    const id = this.name();
    if (!id) {
      const field = this.namesPlaces() ? "user" : "keywords";
      throw new Problem(400, { field, detail: "A query needs this before it can be registered." });
    }
    const question = this.question();
    if (store.queries?.has(id) && !this.review.isOf(id, question)) {
      await this.review.show(id, question);
      return this.update();
    }
    await this.review.save(id, question).finally(() => this.update());
    await refresh();
    location.assign(toCommunity(id));
  }
}

/** @param {{seed?: string, users: string[], places: string[]}} community */
function summary({ seed = "", users, places }) {
  const size = h("b", {}, `${count(users.length, "member")} at ${count(places.length, "place")}`);
  const who = h(
    "span",
    { class: "muted" },
    links([seed, ...users.filter((user) => user !== seed)], (id) => userNames.element(id), 5),
  );
  return h("span", {}, size, " ", who);
}
