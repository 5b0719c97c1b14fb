// Explanations: which rule ended a community, what would bring it back, and why one customer is in or out.

import { button, card, fill, h, write } from "../dom.js";
import { communityLink, customerLink, storeLink, toBuilder } from "../links.js";
import { get, messageOf, pathOf, submit } from "../state/api.js";
import { userNames } from "../state/names.js";
import { store } from "../state/store.js";
import { longTime, number, sentence } from "../words.js";
import { findByName } from "./search.js";

export class Why {
  /** Tells a late reply from the one that is wanted. */
  asked = 0;
  /** The customer who was clicked, since another may have the same name. */
  picked = { text: "", user: "" };
  user = h("input", { placeholder: "A customer, if any", "aria-label": "Customer to ask about" });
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
    this.picked = { text: userNames.of(user), user };
    this.user.value = this.picked.text;
    await this.explain();
    this.element.scrollIntoView({ block: "nearest" });
  }

  /** The id of the customer who is asked about. What matches nobody is taken for an id. */
  async whom() {
    const text = this.user.value.trim();
    if (!text || text === this.picked.text.trim()) return text && this.picked.user;
    const { matches, total } = await findByName("users", text, 2);
    const named = matches.filter((it) => it.name?.toLowerCase() === text.toLowerCase());
    if (matches[0]?.id === text || !total) return text;
    if (total > 1 && named.length !== 1)
      throw new Error(`${number(total)} customers match that; give a whole name or an id`);
    return matches[0]?.id ?? text;
  }

  async explain() {
    const asked = ++this.asked;
    write(this.when, "Working…");
    try {
      const user = await this.whom();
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
      const verdict = h("b", {}, customerLink(user), ` is ${member ? "in" : "out"}. `);
      return h(
        "p",
        { class: member ? "verdict in" : "verdict" },
        verdict,
        ...linked(sentence(`This customer ${reason}`)),
      );
    });
    write(this.when, `as of ${longTime(answer.at)}`);
    fill(
      this.body,
      h("p", { class: "lead" }, ...linked(summary)),
      ...warnings.map((warning) => h("p", { class: "warning" }, sentence(warning))),
      offers.length > 0 && h("h3", {}, "Changes that give a community"),
      offers.length > 0 && h("ul", { class: "offers" }, ...offers),
      h("h3", {}, "Customers left after each rule"),
      h("ol", { class: "funnel" }, ...funnel),
      ...verdicts,
    );
  }
}

/**
 * An explanation's sentence, with links for the ids that it quotes: of places, which follow "at", groups and customers.
 * @param {string} text
 */
export function linked(text) {
  return text.split(/("(?:[^"\\]|\\.)*")/).map((part, at, parts) => {
    // An id that is escaped, cut short or unknown leads nowhere.
    if (at % 2 === 0 || part.includes("\\") || /^(\.{3}| is unknown)/.test(parts[at + 1] ?? "")) return part;
    const id = part.slice(1, -1);
    if (parts[at - 1]?.endsWith(" at ")) return storeLink(id);
    const group = store.standings.get(id);
    return group?.group_of === undefined ? customerLink(id) : communityLink(group);
  });
}
