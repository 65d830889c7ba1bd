// What has happened to a message, who has done it, and what comes next.

import { card, h } from "./dom.js";
import { badge, counted, moment, named } from "./format.js";

/** @import {Details} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {Details["history"][number]} HistoryEvent
 * @typedef {{first: HistoryEvent, last: HistoryEvent, count: number}} Run
 */

/**
 * What an operator can do to a message.
 * @type {Record<string, string>}
 */
const DEEDS = {
  resend: "Queued again",
  resubmitted: "Sent as a new message",
  cancelled: "Cancelled",
  dismissed: "Dismissed",
  reopened: "Put back on the dashboard",
  replayed: "Replayed",
  redelivered: "Delivered again",
  released: "Delivered anyway",
};

/** @type {Record<string, string>} */
const FAILURES = {
  "not-completed": "attempt failed",
  "receipt-not-sent": "our receipt not sent",
  "receipt-ignored": "receipt ignored",
  "ack-rejected": "rejected by the partner",
  "ack-overdue": "acknowledgement overdue",
  "fetch-overdue": "not fetched in time",
};

/** A longer detail is folded. */
const LONGEST_SHOWN = 60;

/**
 * Text in the words of the agent's log.
 * @type {(text: string) => HTMLElement}
 */
export const logEntry = (text) => h("samp", { class: "log" }, text);

/** @type {(event: HistoryEvent) => string} */
export const deed = ({ outcome, by }) => (named(DEEDS, outcome) || outcome) + (by ? ` by ${by}` : "");

/**
 * A partner that is down for a weekend gives the same failure hundreds of times, and those make one step.
 * @type {(history: HistoryEvent[]) => Run[]}
 */
function runsOf(history) {
  /** @type {Run[]} */
  const runs = [];
  for (const event of history) {
    const run = runs.at(-1);
    if (run && named(FAILURES, event.outcome) && run.last.outcome === event.outcome && run.last.detail === event.detail) {
      run.last = event;
      run.count += 1;
    } else {
      runs.push({ first: event, last: event, count: 1 });
    }
  }
  return runs;
}

/** @type {(what: Child, when: Child, more?: Child) => HTMLElement} */
const step = (what, when, more) => h("li", {}, h("div", {}, what, " ", h("small", {}, when)), more);

/** @type {(detail: ?string) => HTMLElement | null} */
function remark(detail) {
  if (!detail) return null;
  const isShort = detail.length <= LONGEST_SHOWN && !detail.includes("(error ");
  return isShort ? h("small", {}, detail) : h("details", {}, h("summary", {}, "Details"), logEntry(detail));
}

/** @type {(event: HistoryEvent) => HTMLElement} */
function label(event) {
  const { outcome } = event;
  if (named(DEEDS, outcome)) return h("strong", {}, deed(event));
  if (outcome === "ack-accepted") return h("span", { class: "badge good" }, "accepted by the partner");
  if (!named(FAILURES, outcome)) return badge(outcome);
  return h("span", { class: `badge ${outcome === "ack-rejected" ? "bad" : "warn"}` }, FAILURES[outcome]);
}

/** @type {(run: Run) => HTMLElement} */
function stepOf({ first, last, count }) {
  const took = first.ms > 0 && !named(DEEDS, first.outcome) && ` · ${first.ms} ms`;
  const when = count === 1 ? [moment(first.began), took] : [`${counted(count, "time")}, `, moment(first.began), " to ", moment(last.began)];
  const item = step(label(last), when, [last.sentence && h("div", {}, last.sentence), remark(last.detail)]);
  item.dataset.key = first.began + first.outcome;
  return item;
}

/** @type {(acknowledgement: Details["acknowledgements"][number]) => HTMLElement} */
function acknowledgement({ state, for: subject, in_message }) {
  const answer = in_message !== null && h("small", {}, h("a", { href: `#/messages/${in_message}` }, `in message ${in_message}`));
  return step(badge(state), `acknowledgement of ${subject}`, answer);
}

/** @type {(message: Details) => HTMLElement} */
export function timeline({ created, direction, state, history, due, acknowledgements, deliveries, address, held }) {
  const isSend = direction === "out";
  // A send that has failed is due no acknowledgement.
  const answers = acknowledgements.filter((each) => each.state !== "awaited" || !["failed", "cancelled"].includes(state));
  const steps = [
    step(badge(isSend ? "queued" : state), moment(created), !isSend && address && h("small", {}, `from ${address}`)),
    ...runsOf(history).map(stepOf),
    due && !held && step(state === "awaiting-receipt" ? "The receipt is due" : "Next attempt", moment(due)),
    ...deliveries.map(({ to, error }) => step(badge("waiting"), `for ${to}`, remark(error))),
    ...answers.map(acknowledgement),
  ];
  return card("Timeline", h("ol", { class: "timeline" }, steps));
}
