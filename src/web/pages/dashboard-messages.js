// The dashboard's notices about messages that have gone wrong, and about documents that are late.

import { change, get, may } from "./api.js";
import { documentName, orderLink } from "./document-rows.js";
import { button, h, toast } from "./dom.js";
import { cureLink, why } from "./explanation.js";
import { counted, gist, messageLink, moment, route } from "./format.js";
import { actOn } from "./bulk.js";
import { notice, toldRow } from "./notice.js";

/** @import {Attention, Message} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {() => Promise<unknown>} Refresh
 * @typedef {{expectation: string, partner: string, direction: string, type: string, order: ?string, due: string}} Miss
 */

const MOST_COUNTED = 1000;
const MISSES_COUNTED = 100;
const MISSES_SHOWN = 5;

/** @type {Record<string, {tone: string, noun: string, meaning: string, filter: string}>} */
const TROUBLES = {
  failed: { tone: "bad", noun: "failed send", meaning: "The partner does not have these.", filter: "state=failed" },
  unconfirmed: { tone: "warn", noun: "unconfirmed send", meaning: "No valid receipt came, so the partner may or may not have these.", filter: "state=unconfirmed" },
  rejected: { tone: "bad", noun: "rejected message", meaning: "These came in, and were not delivered.", filter: "state=rejected" },
  "set-aside": { tone: "bad", noun: "set-aside message", meaning: "These came in with faulty envelopes, and were kept from their inbox.", filter: "state=received" },
  "ack-rejected": { tone: "bad", noun: "negative acknowledgement", meaning: "The partner's 997, 999 or CONTRL turned these down.", filter: "ack=rejected" },
  "ack-overdue": { tone: "warn", noun: "overdue acknowledgement", meaning: "No 997, 999 or CONTRL has come for these.", filter: "ack=overdue" },
  retrying: { tone: "warn", noun: "stuck send", meaning: "An attempt has failed, and these will be tried again.", filter: "state=queued" },
};

/**
 * The cure that is an action on the message itself.
 * @type {(message: Message, refresh: Refresh) => Child}
 */
function cureButton({ id, state, explanation }, refresh) {
  /** @type {(verb: string) => Promise<void>} */
  const takeAgain = async (verb) => {
    await change("POST", `api/messages/${id}/${verb}`);
    toast("It is delivered.");
    await refresh();
  };

  switch (may("act") && explanation?.cure) {
    case "resend":
      return button(state === "queued" ? "Try now" : "Resend", () => actOn("resend", [{ id, state }], refresh));
    case "resubmit":
      return button("Send as new", () => confirm("The partner will take it as a new document. Go on?") && actOn("resubmit", [{ id, state }], refresh));
    case "replay":
      return button("Replay", () => takeAgain("replay"));
    case "redeliver":
      return button("Deliver anyway", () => confirm("Put it into its inbox as it is?") && takeAgain("redeliver"));
    default:
      return null;
  }
}

/** @type {(message: Message, refresh: Refresh) => HTMLElement} */
const failure = (message, refresh) =>
  toldRow(
    message.id,
    why(message) || gist(message.error),
    [messageLink(message), route(message), moment(message.updated)],
    cureLink(message) || cureButton(message, refresh),
  );

/** @type {(attention: Attention, refresh: Refresh) => HTMLElement} */
export function troubleNotice({ kind, count, ids, newest }, refresh) {
  const { tone, noun, meaning, filter } = TROUBLES[kind];
  const dismissShown = () => actOn("dismiss", ids.map((id) => ({ id })), refresh);
  const more = count > newest.length ? ` These are the newest ${newest.length}.` : "";

  return notice({
    tone,
    title: counted(count, noun) + (count === MOST_COUNTED ? " or more" : ""),
    meaning: meaning + more,
    actions: [
      h("a", { class: "button", href: `#/messages?${filter}&attention=true` }, "Show all"),
      kind === "retrying" ? h("a", { class: "button", href: "#/queue" }, "Queue") : may("act") && button("Dismiss all", dismissShown),
    ],
    rows: newest.map((message) => failure(message, refresh)),
  });
}

/** @type {(miss: Miss) => HTMLElement} */
function missRow({ expectation, partner, direction, type, order, due }) {
  const what = type === "*" ? "anything" : `the ${documentName(type).toLowerCase()}`;
  const forOrder = order ? ` for order ${order}` : "";
  const sentence = direction === "in" ? `${partner} has not sent ${what}${forOrder}.` : `We have not sent ${partner} ${what}${forOrder}.`;
  const toOrder = order !== null && orderLink(order, partner, "See the order");
  if (toOrder) toOrder.classList.add("button");
  return toldRow(JSON.stringify([expectation, partner, order, due]), sentence, [["It was due ", moment(due)], expectation], toOrder);
}

/** @returns {Promise<Child>} */
export async function missedNotice() {
  /** @type {{missed: Miss[], has_more: boolean}} */
  const { missed, has_more: hasMore } = await get(`api/missed?limit=${MISSES_COUNTED}`);
  if (missed.length === 0) return null;

  return notice({
    tone: "bad",
    title: counted(missed.length, "missed deadline") + (hasMore ? " or more" : ""),
    meaning: "Each clears by itself when its document comes or goes.",
    actions: h("a", { class: "button", href: "#/expectations" }, "Expectations"),
    rows: missed.slice(0, MISSES_SHOWN).map(missRow),
  });
}
