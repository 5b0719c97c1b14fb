// What an edit to a registered query will do, shown before it is saved. Saving never overwrites somebody else's edit.
import { recall, remember } from "../address.js";
import { warningOf } from "../components/sentences.js";
import { fill, h } from "../dom.js";
import { isPassing, messageOf, Problem, pathOf, send, submit } from "../state/api.js";
import { store } from "../state/store.js";
import { count } from "../words.js";

/** A write that the daemon did not confirm, and may have made. */
export class UnknownOutcome extends Error {}

/** A dry run tells of the present, which `explore` then replaces. */
const EFFECT_OF_REPLAY = [
  "The whole history is replayed with these rules.",
  "The groups and their past are found anew, so a group may get another number.",
];

/**
 * @param {Impact} impact
 * @param {Partial<Query>} query
 */
function effectOf(impact, query) {
  const noun = query.user === "*" ? "group" : "community";
  const effects = [
    impact.would_join && `${count(impact.would_join, "customer")} would join`,
    impact.would_leave && `${count(impact.would_leave, "member")} would leave`,
    impact.would_form && `${count(impact.would_form, noun)} would form`,
    impact.would_end && `${count(impact.would_end, noun)} would end`,
  ].filter(Boolean);
  const notes = [
    query.stay_visits && "Today's members need only the visits to stay.",
    effects.length > 0 && "The changes are marked as an edit, not as customers' doing.",
  ].filter(Boolean);
  return [effects.length ? `${effects.join(", ")}.` : "Nobody would join or leave.", notes.join(" ")];
}

export class EditReview {
  element = h("div", { class: "banner review", role: "status", hidden: true });
  /** The name and the fields that are shown. */
  shown = "";
  /** @type {string | null} The ETag of the query that the edit began from. */
  version = recall("version");

  /**
   * Notes the version of a query as it is now, unless the draft is of an earlier one, and gives that query.
   * @param {string} id
   * @returns {Promise<Query | undefined>}
   */
  async beginFrom(id) {
    const reply = await send(pathOf("queries", id)).catch(() => null);
    this.version ??= reply?.headers.get("etag") ?? null;
    return reply?.json();
  }

  /**
   * @param {string} id
   * @param {Partial<Query>} query
   */
  isOf(id, query) {
    return this.shown === JSON.stringify([id, query]);
  }

  /**
   * @param {string} id
   * @param {Partial<Query>} query
   */
  async show(id, query) {
    if (this.version === null) await this.beginFrom(id);
    /** @type {Impact} */
    const impact = await submit("PUT", `${pathOf("queries", id)}?dry_run=true`, query);
    const [effect, note] = store.status?.exploring ? EFFECT_OF_REPLAY : effectOf(impact, query);
    fill(
      this.element,
      h("p", {}, h("b", {}, `Not saved yet. Replacing ${id} now: `), effect),
      note && h("p", { class: "muted" }, note),
      ...impact.warnings.map(warningOf),
    );
    this.shown = JSON.stringify([id, query]);
  }

  /**
   * Replaces the version that was looked at, or else registers a new query.
   * @param {string} id
   * @param {Partial<Query>} query
   */
  async save(id, query) {
    const version = this.isOf(id, query) ? (this.version ?? "*") : null;
    try {
      /** @type {Record<string, string>} */
      const condition = version ? { "if-match": version } : { "if-none-match": "*" };
      /** @type {{warnings: string[]}} */
      const { warnings } = await submit("PUT", pathOf("queries", id), query, condition);
      store.warnings.set(id, warnings);
    } catch (error) {
      if (isPassing(error)) throw new UnknownOutcome(messageOf(error));
      if (!(error instanceof Problem) || error.status !== 412) throw error;
      this.shown = "";
      this.version = null;
      remember({ version: null });
      const detail = `somebody else has changed ${id} meanwhile, so nothing was saved; look at it before you try again`;
      throw new Problem(412, { detail });
    }
  }
}
