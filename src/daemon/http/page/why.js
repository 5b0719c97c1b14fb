// Explanations: which rule ended a community, what would bring it back, and why one customer is in or out.

import { get, messageOf, pathOf, submit } from "./api.js";
import { button, card, fill, h, write } from "./dom.js";
import { toBuilder } from "./links.js";
import { longTime, number, sentence } from "./words.js";

export class Why {
  /** Tells a late reply from the one that is wanted. */
  asked = 0;
  user = h("input", { placeholder: "A customer's id (optional)", "aria-label": "Customer to ask about" });
  when = h("span", { class: "muted" });
  body = h("div", { class: "explanation", "aria-live": "polite" });
  form = h("form", { class: "ask" }, this.user, h("button", { type: "submit" }, "Explain"));
  element = card("why", "Why", this.when, this.body, this.form);

  /**
   * @param {(params: Record<string, string>) => Promise<Explanation>} ask
   * @param {(query: Query) => void} adopt Called with a relaxation that is chosen.
   */
  constructor(ask, adopt) {
    this.ask = ask;
    this.adopt = adopt;
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      void this.explain();
    });
    this.clear();
  }

  /**
   * Explains what is published for a query or a group.
   * @param {string} id
   */
  static ofRegistered(id) {
    return new Why(
      (params) => get(`${pathOf("queries", id)}/explain`, params),
      (query) => location.assign(toBuilder(query)),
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
    write(this.when, "");
    fill(this.body, h("p", { class: "muted" }, "See what each rule leaves, or why one customer is in or out."));
  }

  /** @param {string} user */
  async askAbout(user) {
    this.user.value = user;
    await this.explain();
    this.element.scrollIntoView({ block: "nearest" });
  }

  async explain() {
    const [user, asked] = [this.user.value.trim(), ++this.asked];
    write(this.when, "Working…");
    try {
      const explanation = await this.ask(user ? { user } : {});
      if (asked === this.asked) this.show(explanation);
    } catch (error) {
      if (asked !== this.asked) return;
      write(this.when, "");
      fill(this.body, h("p", { class: "error" }, `No explanation: ${sentence(messageOf(error))}`));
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
      const cells = [h("code", {}, rule), h("span", { class: "bar" }, bar), h("b", {}, number(users))];
      return h("li", { class: rule === ended_by?.rule && "ended" }, ...cells, h("span", {}, description));
    });
    const offers = relaxations.map(({ description, query }) => {
      const use = button("Try it", () => this.adopt(query), { "aria-label": `Try it ${description}` });
      return h("li", {}, h("span", {}, description), use);
    });
    const verdicts = users.map(({ user, member, reason }) => {
      const verdict = h("b", {}, `${user} is ${member ? "in" : "out"}. `);
      return h("p", { class: member ? "verdict in" : "verdict" }, verdict, sentence(`This customer ${reason}`));
    });
    write(this.when, `as of ${longTime(answer.at)}`);
    fill(
      this.body,
      h("p", { class: "lead" }, summary),
      ...warnings.map((warning) => h("p", { class: "warning" }, sentence(warning))),
      offers.length > 0 && h("h3", {}, "Changes that give a community"),
      offers.length > 0 && h("ul", { class: "offers" }, ...offers),
      h("h3", {}, "Customers left after each rule"),
      h("ol", { class: "funnel" }, ...funnel),
      ...verdicts,
    );
  }
}
