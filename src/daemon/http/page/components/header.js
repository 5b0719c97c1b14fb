// The top of the page: whether it is live, and what the reader should know before trusting it.

import { h, patch, set, write } from "../dom.js";
import { hasToken } from "../state/api.js";
import { store } from "../state/store.js";
import { count, longTime, number, sentence } from "../words.js";

/** Fewer records than this are a moment's work, and not worth a mention. */
const NOTABLE_LAG = 10_000;
/** The same for the seconds by which a query is behind. */
const NOTABLE_SECONDS = 5;

/** @param {string} selector */
export const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

function stateInWords() {
  const { status, reachable, synced } = store;
  if (!reachable) return "Reconnecting";
  if (status?.exploring) return status.ready && synced ? "Exploring" : "Replaying";
  if (!status || status.ready) return status && synced ? "Live" : "connecting";
  return status.problem ? "no broker" : status.phase.replace("_", " ");
}

export function drawHeader() {
  const { status, reachable, synced } = store;
  const isLive = reachable && synced && status?.ready;
  write(set(find("#connection"), { class: isLive ? "pill live" : reachable ? "pill" : "pill lost" }), stateInWords());
  const lag = status && status.lag >= NOTABLE_LAG ? ` · ${count(status.lag, "record")} behind` : "";
  write(find("#clock"), status?.clock ? `${longTime(status.clock)}${lag}` : status?.ready ? "No check-ins yet" : "");
  find("#sign-out").hidden = !hasToken();

  const troubled = Object.keys({ ...status?.suspended, ...status?.failing }).length;
  const behind = status?.behind.filter((it) => it.seconds >= NOTABLE_SECONDS).map((it) => it.query) ?? [];
  const notices = [
    !reachable && "The daemon cannot be reached. What is shown may be out of date, and catches up when it is back.",
    reachable && status?.problem && `The daemon is waiting: ${sentence(status.problem)}`,
    status?.complete_from && `Visits up to ${longTime(status.complete_from)} may be missing.`,
    troubled > 0 && `Suspended or failing queries: ${number(troubled)}. The list marks them.`,
    behind.length > 0 && `These queries are behind the stream: ${behind.join(", ")}.`,
    status?.exploring?.replaying &&
      "The history is being replayed. Groups' pasts and numbers may change when it is done.",
  ];
  const notice = notices.filter(Boolean).join(" ");
  write(set(find("#notice"), { hidden: !notice }), notice);
  drawExploring();
}

function drawExploring() {
  const exploring = store.status?.exploring;
  find("#exploring").hidden = !exploring;
  if (!exploring) return;
  const hindsight = "Friendships were inferred from the whole history, so they were not yet known at the time.";
  const lead = ["This is a replay of your exports.", exploring.inferred_friendships && hindsight]
    .filter(Boolean)
    .join(" ");
  patch(
    find("#exploring"),
    h("summary", {}, lead, " ", h("span", { class: "link" }, "What was read")),
    h("ul", {}, ...exploring.notes.map((note) => h("li", {}, note))),
  );
}
