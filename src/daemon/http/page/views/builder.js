// The view that builds a query: it previews the answer, explains an empty one, and registers it.

import { remember } from "../address.js";
import { Picture } from "../charts/picture.js";
import { learnNames, linked, offerInWords, warningOf } from "../components/sentences.js";
import { Why } from "../components/why.js";
import { button, card, fill, h, paced, write } from "../dom.js";
import { QueryForm } from "../form/form.js";
import { EditReview, UnknownOutcome } from "../form/review.js";
import { membersInBrief, toCommunity } from "../links.js";
import { messageOf, Problem, submit } from "../state/api.js";
import { placeNames, userNames } from "../state/names.js";
import { refresh, store, troubleWith } from "../state/store.js";
import { count, longTime, rules, sentence } from "../words.js";

const PREVIEW_PAUSE_MS = 300;
const GROUPS_PREVIEWED = 10;

/** @implements {View} */
export class BuilderView {
  isClosed = false;
  /** @type {Partial<Query>} The form as it was when a preview was last asked for. A field may be half typed since. */
  previewed = {};
  /** @type {Partial<Query>} The question that the preview on the page answers, and so the one to explain. */
  answered = {};
  lookSoon = paced(PREVIEW_PAUSE_MS, () => this.attempt(() => this.look(), false));
  form = new QueryForm(() => {
    this.noteDraft();
    this.preview();
  });
  /** The unknown names that the reader has been told of. A second try saves the query with them. */
  toldOf = "";
  why = Why.ofDraft(
    () => this.answered,
    (query) => this.adopt(query),
  );
  picture = new Picture((user) => this.why.askAbout(user), { listsMembers: true });
  outcome = h("div", { class: "outcome", "aria-live": "polite" });
  error = h("p", { class: "error", role: "alert" });
  review = new EditReview();
  show = h("button", { type: "submit" });
  register = button("", () => this.attempt(() => this.write()), { class: "primary" });

  /**
   * @param {string} edited The id of the query, or nothing for a new one.
   * @param {Partial<Query> | null} draft
   */
  constructor(edited, draft) {
    this.edited = edited;
    this.title = edited ? `Edit ${edited}` : "New query";
    const start = draft ?? store.queries?.get(edited) ?? { user: "*", id: edited };
    this.form.show(start);
    if (edited) {
      void this.review.beginFrom(edited).then((query) => {
        if (this.isClosed) return;
        // The page's own copy may be a moment older.
        if (!draft && query && JSON.stringify(query) !== JSON.stringify(start)) this.form.show(query);
        if (draft) this.noteDraft();
      });
    }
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
      h(
        "form",
        { class: "card", submit: onSubmit, input: () => this.noteDraft() },
        this.form.element,
        this.review.element,
        foot,
        this.error,
      ),
      this.outcome,
      this.picture.element,
      this.why.element,
      this.picture.details,
    );
    if (edited || draft) this.preview();
  }

  noteDraft() {
    if (this.isClosed) return;
    const draft = { ...this.form.read(), id: this.form.input("id").value };
    remember({ query: JSON.stringify(draft), version: this.review.version });
    this.update();
  }

  close() {
    this.isClosed = true;
    this.picture.close();
  }

  preview() {
    this.form.complain(undefined);
    write(this.error, "");
    this.previewed = this.question();
    this.lookSoon();
  }

  /** The name that is typed, or else a free one that is made from the question. */
  name() {
    const { user, keywords = ["*"], places = [] } = this.form.read();
    const place = places[0] === undefined ? "all" : placeNames.of(places[0]);
    const stem = `${keywords[0] === "*" ? place : keywords[0]}-${user === "*" ? "groups" : `with-${user}`}`;
    let free = stem;
    for (let number = 2; isTaken(free); number++) free = `${stem}-${number}`;
    const input = this.form.input("id");
    input.placeholder = user ? this.edited || free : "";
    return input.value.trim() || input.placeholder;
  }

  update() {
    const [mayWrite, name] = [store.status?.access === "write", this.name()];
    write(this.show, this.form.read().user ? "Preview" : "Find groups");
    const isReviewed = this.review.isOf(name, this.question());
    this.review.element.hidden = !isReviewed;
    let action = isReviewed ? "Save this edit" : "Replace";
    if (!this.edited || name !== this.edited) action = this.edited ? "Save as a new query" : "Register";
    write(this.register, mayWrite ? action : "Read-only token");
    this.register.disabled = !mayWrite;
    this.register.title = this.edited && name !== this.edited ? `${this.edited} goes on as it is` : "";
    this.form.input("window").placeholder = shortHistory() ?? "30d";
  }

  /** @returns {Partial<Query>} */
  question() {
    return { window: shortHistory(), ...this.form.read() };
  }

  /** @param {Query} query */
  adopt(query) {
    this.form.show({ ...query, id: this.form.input("id").value });
    this.noteDraft();
    this.show.focus();
    this.preview();
  }

  /**
   * @param {() => Promise<void>} action
   * @param {boolean} clears Whether it takes earlier complaints away.
   */
  async attempt(action, clears = true) {
    if (this.isClosed) return;
    this.outcome.setAttribute("aria-busy", "true");
    if (clears) {
      this.form.complain(undefined);
      write(this.error, "");
    }
    try {
      await action();
    } catch (error) {
      if (error instanceof UnknownOutcome) {
        const advice = "If it was, it will be in the list once the daemon is back. Trying again is safe.";
        return write(this.error, `It is not known whether it was saved: ${sentence(error.message)} ${advice}`);
      }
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
      await Promise.all([
        userNames.learn(discovery.communities.map((it) => it.seed)),
        learnNames(discovery.relaxations),
      ]);
      return this.offer(discovery);
    }
    if (question.user === "*") return this.listGroups(question);
    /** @type {Graph} */
    const graph = await submit("POST", "v1/search/graph", question);
    const size = `${count(graph.users.length, "member")} at ${count(graph.places.length, "place")}`;
    const proof = graph.optimal ? "" : `; a larger one, of up to ${graph.upper_bound}, may exist`;
    const note = previewNote(question, graph.at, proof);
    this.present(graph, question.user, h("h2", {}, graph.users.length ? size : "No community yet"), note);
    this.answered = question;
    if (!graph.users.length && !this.isClosed) await this.why.explain();
  }

  /** @param {Partial<Query>} question */
  async listGroups(question) {
    // The suggestion comes first, since the rules as they stand may take long, and give nothing of use.
    const { user, revive_within, ...request } = question;
    /** @type {Discovery} */
    const { suggestion } = await submit("POST", "v1/discover", { ...request, limit: 1 });
    const suggested =
      suggestion &&
      h(
        "ul",
        { class: "offers" },
        this.suggestionRow({ ...suggestion, query: { ...suggestion.query, revive_within } }),
      );
    this.present(null, "", suggested);
    /** @type {Answer & {groups: Answer[]}} */
    const { groups, at, optimal } = await submit("POST", "v1/search", question);
    const members = new Set(groups.flatMap((group) => group.users)).size;
    const title = groups.length ? `${count(groups.length, "group")} with ${count(members, "member")}` : "No group yet";
    const proof = optimal ? "" : "; the search was cut short, so there may be more";
    const note = previewNote(question, at, proof);
    const rows = groups.slice(0, GROUPS_PREVIEWED).map((group) => h("li", {}, summary(group)));
    const list = rows.length > 0 && card("groups", "The largest", null, h("ul", { class: "offers" }, ...rows));
    this.present(null, "", h("h2", {}, title), note, suggested, list);
    if (this.isClosed) return;
    this.answered = question;
    this.why.element.hidden = false;
    // The explanation says what would give a group, or that one has swallowed the rest.
    if (2 * (groups[0]?.users.length ?? 1) > members) await this.why.explain();
  }

  /**
   * @param {HTMLElement} about
   * @param {Query} query
   * @param {string} label
   */
  row(about, query, label) {
    return h(
      "li",
      {},
      about,
      button("Preview", () => this.adopt(query), { "aria-label": `Preview ${label}` }),
    );
  }

  /**
   * Nothing, if the form has these rules already.
   * @param {Suggestion} suggestion
   */
  suggestionRow({ query, groups, users, sampled, left_out }) {
    /** @type {(keyof Query)[]} */
    const chosen = ["window", "min_user_visits", "stay_visits", "min_place_visits", "k", "max_hops"];
    if (this.previewed.user && chosen.every((field) => query[field] === this.previewed[field])) return null;
    const phrases = rules(query).map(([, phrase]) => phrase);
    const size = `${count(groups, "group")} with ${count(users, "member")}${sampled ? " in a sample" : ""}`;
    const about = h(
      "span",
      {},
      h("b", {}, "Suggested: "),
      `${phrases.join(", ")}. That gives ${size}. `,
      h("span", { class: "muted" }, left_out.description),
    );
    return this.row(about, query, "every group as suggested");
  }

  /** @param {Discovery} discovery */
  offer({ communities, complete, suggestion, ended_by, relaxations, warnings }) {
    const seeded = communities.map((it) =>
      this.row(summary(it), it.query, `the community of ${userNames.of(it.seed)}`),
    );
    const looser = relaxations.map((it) => {
      return this.row(
        h("span", {}, h("b", {}, "Every group, "), offerInWords(it)),
        it.query,
        `every group ${offerInWords(it)}`,
      );
    });
    const every = suggestion ? [this.suggestionRow(suggestion)] : looser;
    const why = ended_by ? `, because of ${ended_by.rule}: ${sentence(ended_by.reason)}` : " was found.";
    const note = !complete && h("span", { class: "muted" }, "The search was cut short, so there may be larger ones");
    const found = card(
      "groups",
      "The largest groups",
      note,
      ...warnings.map(warningOf),
      !seeded.length && h("p", {}, ...linked(`No group${why}`)),
      h("ul", { class: "offers" }, ...every, ...seeded),
    );
    this.present(null, "", found);
  }

  async write() {
    const unknown = String(await this.form.unknown());
    const [id, question] = [this.name(), this.question()];
    if (!question.user) throw new Problem(400, { field: "user", detail: "Pick a customer, or tick Every group." });
    if (isTaken(id) && id !== this.edited) {
      throw new Problem(409, { field: "id", detail: "A query has this name. Choose another, or edit that one." });
    }
    if (unknown && unknown !== this.toldOf) {
      this.toldOf = unknown;
      return write(
        this.error,
        "Not saved: what is marked above is not known. Correct it, or try again to save it as it is.",
      );
    }
    if (isTaken(id) && !this.review.isOf(id, question)) {
      await this.review.show(id, question);
      return this.update();
    }
    await this.review.save(id, question).finally(() => this.update());
    await refresh().catch(() => {});
    // Back must not lead to a draft of what has been saved.
    location.replace(toCommunity(id));
  }
}

/**
 * A preview has no earlier members, so it can be smaller than the same query's registered answer.
 * @param {Partial<Query>} question
 * @param {string} at
 * @param {string} proof
 */
function previewNote(question, at, proof) {
  const staying = question.stay_visits ? ". It shows who could join now, without those who could only stay." : "";
  return h("span", { class: "muted" }, `Preview as of ${longTime(at)}${proof}${staying}`);
}

/** @param {string} id */
function isTaken(id) {
  return store.queries?.has(id) || troubleWith(id) !== null;
}

/** How far back the daemon keeps visits, if that is less than the default window. */
function shortHistory() {
  const history = store.status?.history ?? "30d";
  const [, amount = 0, unit = ""] = /^(\d+)(\w+)$/.exec(history) ?? [];
  return Number(amount) / ({ d: 1, h: 24, m: 1440, s: 86_400 }[unit] ?? 86_400_000) < 30 ? history : undefined;
}

/** @param {{users: string[], places: string[]}} community */
function summary({ users, places }) {
  const size = h("b", {}, `${count(users.length, "member")} at ${count(places.length, "place")}`);
  return h("span", {}, size, " ", h("span", { class: "muted" }, ...membersInBrief(users, 5)));
}
