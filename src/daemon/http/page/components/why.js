// Explanations: which rule ended a community, what would bring it back, and why one customer is in or out.

import { button, card, h, patch, write } from "../dom.js";
import { CUSTOMERS, Picker } from "../form/picker.js";
import { customerLink, toEditor } from "../links.js";
import { get, messageOf, pathOf, submit } from "../state/api.js";
import { Refresher } from "../state/refresher.js";
import { longTime, number, sentence } from "../words.js";
import { fieldInWords, learnNames, linked, offerInWords, warningOf } from "./sentences.js";

/** Each explanation is a search. */
const PAUSE_MS = 2000;

export class Why {
  /** Tells a late reply from the one that is wanted. */
  asked = 0;
  isShown = false;
  customer = new Picker("why-customer", CUSTOMERS, { takesSeveral: false, changed: () => void this.explain() });
  refresher = new Refresher(PAUSE_MS, async () => this.isShown && this.fetch());
  when = h("span", { class: "muted" });
  body = h("div", { class: "explanation", "aria-live": "polite" });
  funnel = h("ol", { class: "funnel" });
  steps = h("details", { class: "fold" }, h("summary", {}, "Customers left after each rule"), this.funnel);
  form = h("form", { class: "ask" }, this.customer.element, h("button", { type: "submit" }, "Explain"));
  element = card("why", "Why", this.when, this.body, this.steps, this.form, this.customer.problems);

  /**
   * @param {(params: Record<string, string>) => Promise<Explanation>} ask
   * @param {(query: Query) => void} adopt Called with a relaxation that is chosen.
   */
  constructor(ask, adopt) {
    this.ask = ask;
    this.adopt = adopt;
    this.customer.input.ariaLabel = "Customer to ask about";
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      void this.customer.settled.then(() => this.explain());
    });
    this.clear();
  }

  /**
   * Explains what is published for a query or a group.
   * @param {string} id
   * @param {string} queryId
   */
  static ofRegistered(id, queryId) {
    return new Why(
      (params) => get(`${pathOf("queries", id)}/explain`, params),
      (query) => location.assign(toEditor(queryId, query)),
    );
  }

  /**
   * Explains a query that is not registered.
   * @param {() => object} query
   * @param {(query: Query) => void} adopt
   */
  static ofDraft(query, adopt) {
    return new Why((params) => submit("POST", `v1/explain?${new URLSearchParams(params)}`, query()), adopt);
  }

  clear() {
    this.asked += 1;
    this.isShown = false;
    this.steps.hidden = true;
    write(this.when, "");
    patch(this.body, h("p", { class: "muted" }, "See what each rule leaves, or why one customer is in or out."));
  }

  /** @param {string} user */
  askAbout(user) {
    this.customer.pick(user);
    this.element.scrollIntoView({ block: "nearest" });
  }

  async explain() {
    this.isShown = true;
    write(this.when, "Working…");
    await this.fetch();
  }

  async fetch() {
    const [asked, [user]] = [++this.asked, this.customer.chosen];
    try {
      const explanation = await this.ask(user ? { user } : {});
      await learnNames(explanation.relaxations);
      if (asked === this.asked) this.show(explanation);
    } catch (error) {
      if (asked !== this.asked) return;
      write(this.when, "");
      patch(this.body, h("p", { class: "error" }, `No explanation: ${sentence(messageOf(error))}`));
    }
  }

  /** @param {Explanation} explanation */
  show({ answer, summary, stages, ended_by, relaxations, users, warnings }) {
    const most = Math.log1p(Math.max(1, ...stages.map((stage) => stage.users)));
    const shown = stages.slice(0, stages.findIndex((stage) => stage.rule === ended_by?.rule) + 1 || undefined);
    const funnel = shown.map(({ rule, users, description }) => {
      const bar = h("i");
      // Counts fall from thousands to a few, so the scale is logarithmic.
      bar.style.width = `${(100 * Math.log1p(users)) / most}%`;
      const cells = [
        h("span", { title: rule }, fieldInWords(rule)),
        h("span", { class: "bar" }, bar),
        h("b", {}, number(users)),
      ];
      return h("li", { class: rule === ended_by?.rule && "ended" }, ...cells, h("span", {}, description));
    });
    const offers = relaxations.map((relaxation) => {
      const words = offerInWords(relaxation);
      const use = button("Try it", () => this.adopt(relaxation.query), { "aria-label": `Try it ${words}` });
      return h("li", {}, h("span", {}, words), use);
    });
    const verdicts = users.map(({ user, member, reason }) => {
      const verdict = h("b", {}, customerLink(user), ` is ${member ? "in" : "out"}. `);
      return h(
        "p",
        { class: member ? "verdict in" : "verdict" },
        verdict,
        ...linked(sentence(`This customer ${reason}`)),
      );
    });
    write(this.when, `as of ${longTime(answer.at)}`);
    patch(
      this.body,
      h("p", { class: "lead" }, ...linked(summary)),
      ...warnings.map(warningOf),
      offers.length > 0 && h("h3", {}, "Changes that give a group"),
      offers.length > 0 && h("ul", { class: "offers" }, ...offers),
      ...verdicts,
    );
    patch(this.funnel, ...funnel);
    this.steps.hidden = false;
  }
}
