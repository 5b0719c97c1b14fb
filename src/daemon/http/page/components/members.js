// A community's members: who is slipping, who holds it together, and who sways the rest.

import { button, card, h, patch, set, write } from "../dom.js";
import { customerLink, links } from "../links.js";
import { riskBadge } from "../state/risks.js";
import { clockMs } from "../state/store.js";
import { count, DAY_MS, fromNow, lasting, number } from "../words.js";
import { due, when } from "./columns.js";
import { numbers, Table } from "./table.js";

/** @type {(time: string | null) => number | null} */
const timeOf = (time) => (time === null ? null : Date.parse(time));

export class Members {
  seed = "";
  warning = h("div", { class: "banner risk", role: "status", hidden: true });
  leads = h("dl", { class: "leads" });
  aside = h("span", { class: "muted" });

  /**
   * @param {(user: string | null) => void} point Told which member the pointer is on.
   * @param {(user: string) => void} explain
   */
  constructor(point, explain) {
    /** @type {import("./table.js").Column<Member>[]} */
    const columns = [
      {
        title: "Member",
        rises: true,
        value: (it) => it.name ?? it.user,
        cell: (it) =>
          h("span", {}, customerLink(it.user), it.user === this.seed && h("span", { class: "badge" }, "central")),
      },
      {
        title: "At risk",
        hint: "Likely to drop out of this query: they lapse soon, and are overdue. That need not mean gone for good.",
        value: (it) => Number(it.at_risk),
        cell: (it) => it.at_risk && riskBadge(),
      },
      numbers("Visits", (it) => it.visits, { hint: "At the community's places, in the window" }),
      { title: "Last visit", kind: "number", rises: true, value: (it) => timeOf(it.last_visit), cell: lastVisit },
      {
        title: "Lapses",
        hint: "When they have too few visits, unless they come again",
        kind: "number",
        rises: true,
        value: (it) => timeOf(it.lapses_at),
        cell: (it) => due(it.lapses_at),
      },
      numbers("Takes along", (it) => it.takes_along, { hint: "How many others cannot stay without them" }),
      numbers("Friends", (it) => it.friends, { hint: "Among the members" }),
      numbers("Influence", (it) => it.influence, {
        hint: "Their mean influence on the other members",
        cell: influence,
      }),
      {
        title: "",
        kind: "number",
        cell: (it) =>
          button("Why in?", () => explain(it.user), {
            class: "link",
            "aria-label": `Why is ${it.name ?? it.user} in?`,
          }),
      },
    ];
    this.table = new Table({ label: "Members", columns, key: (it) => it.user, order: "Takes along", first: 12, point });
    this.element = set(card("flush members", "Members", this.aside, this.leads, this.table.element), { hidden: true });
  }

  /**
   * @param {MemberList | null} list
   * @param {string} seed
   */
  draw(list, seed) {
    this.seed = seed;
    const members = (list?.members ?? []).toSorted(bySway);
    const atRisk = members.filter((it) => it.at_risk).length;
    this.element.hidden = !members.length;
    this.table.draw(members.toSorted((a, b) => Number(b.at_risk) - Number(a.at_risk)));
    write(
      this.aside,
      list?.complete === false
        ? "The budget ran out before every figure was found"
        : atRisk
          ? `${number(atRisk)} at risk`
          : "",
    );
    patch(this.leads, ...leads(members));
    this.warning.hidden = !list?.risk;
    if (list?.risk) patch(this.warning, ...warning(list.risk, members));
  }
}

/** @type {(a: Member, b: Member) => number} */
const bySway = (a, b) => (b.influence ?? 0) - (a.influence ?? 0) || b.friends - a.friends || b.visits - a.visits;

/** @param {Member} member */
function lastVisit({ last_visit, usual_gap_days }) {
  const usual = usual_gap_days ? `Usually comes every ${lasting(usual_gap_days * DAY_MS)}` : null;
  const time = when(last_visit);
  return usual && typeof time !== "string" ? set(time, { title: `${time.title}. ${usual}.` }) : time;
}

/** @param {Member} member */
function influence({ influence }) {
  if (influence === null) return "–";
  const bar = h("i");
  bar.style.width = `${Math.round(100 * influence)}%`;
  return h("span", { class: "share" }, h("span", {}, bar), influence.toFixed(2));
}

/** @param {Member[]} members The one with most sway comes first. */
function leads(members) {
  const [first] = members;
  if (!first) return [];
  const most = members.reduce((most, it) => Math.max(most, it.takes_along ?? 0), 0);
  const keys = members.filter((it) => it.takes_along === most).map((it) => it.user);
  let holders;
  if (!most)
    holders = [
      members.some((it) => it.takes_along === null) ? "Not known." : "No one member: it would outlast any of them.",
    ];
  else if (keys.length === members.length) holders = ["Every member: it would end without any one of them."];
  else {
    const loss = most === members.length - 1 ? "it would end" : `${count(most, "other")} could not stay`;
    holders = [links(keys, customerLink), `: without ${keys.length > 1 ? "any one of " : ""}them, ${loss}.`];
  }
  const swaying = members.filter((it) => it.influence === first.influence);
  const isEven = swaying.length === members.length;
  const best = swaying.filter((it) => !isEven || it.friends === first.friends).map((it) => it.user);
  let merit = isEven
    ? `is friends with ${number(first.friends)} of the others`
    : "has the most influence on the others";
  if (best.length > 1)
    merit = isEven
      ? `are each friends with ${number(first.friends)} of the others`
      : "have as much influence as each other";
  const approach =
    best.length === members.length
      ? ["Any member: none sways the others more."]
      : [links(best, customerLink), `, who ${merit}.`];
  return [
    h("div", {}, h("dt", {}, "Held together by"), h("dd", {}, ...holders)),
    h("div", {}, h("dt", {}, "Approach first"), h("dd", {}, ...approach)),
  ];
}

/**
 * @param {Risk} risk
 * @param {Member[]} members
 */
function warning({ members_at_risk, would_end, would_lose, lapses_at }, members) {
  const soon = fromNow(Math.max(0, Date.parse(lapses_at) - clockMs()));
  const overdue =
    members_at_risk.length === 1 ? ` is overdue, and lapses ${soon}.` : ` are overdue, and the first lapses ${soon}.`;
  const loss = would_end
    ? "it would end"
    : `it would lose ${number(would_lose)} of its ${number(members.length)} members`;
  return [
    h("p", {}, h("b", {}, "At risk. "), links(members_at_risk, customerLink), overdue, ` Without them ${loss}.`),
    h("p", { class: "muted" }, "This warns of dropping out of the query. Some who drop out do come again."),
  ];
}
