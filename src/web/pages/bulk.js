// Resending, resubmitting, cancelling and dismissing many messages at once.

import { change, get } from "./api.js";
import { button, reason, toast } from "./dom.js";
import { counted } from "./format.js";

/** @import {Message} from "./api.js" */

/**
 * @typedef {"resend" | "resubmit" | "cancel" | "dismiss" | "undismiss"} Verb
 * @typedef {{id: number, state?: string}} Target With a state, it is left alone if it is no longer in that state.
 * @typedef {{ids: number[], skipped: number, failed: number, first_error: ?string}} Result
 */

const BATCH = 500;
export const MOST_GATHERED = 100_000;

/** @type {Record<Verb, string>} */
const DONE = { resend: "queued again", resubmit: "queued as new", cancel: "cancelled", dismiss: "dismissed", undismiss: "back on the dashboard" };

/**
 * All the messages that a query of the API finds, newest first.
 * @template T
 * @param {URLSearchParams} query
 * @param {(message: Message) => T} keep What to keep of each.
 * @returns {Promise<T[]>}
 */
export async function gather(query, keep) {
  const words = new URLSearchParams(query);
  words.set("limit", "1000");

  const all = [];
  while (all.length < MOST_GATHERED) {
    /** @type {{messages: Message[], next: ?number}} */
    const page = await get(`api/messages?${words}`);
    all.push(...page.messages.map(keep));
    if (!page.next) break;
    words.set("cursor", String(page.next));
  }
  return all;
}

/**
 * Each batch has one state. Sends go oldest first, as they did before; for the rest, fewer batches count for more.
 * @type {(verb: Verb, targets: Target[]) => {state?: string, ids: number[]}[]}
 */
function batches(verb, targets) {
  const ordered = targets.toSorted((one, other) => one.id - other.id);
  if (verb === "dismiss") ordered.sort((one, other) => (one.state ?? "").localeCompare(other.state ?? ""));

  /** @type {{state?: string, ids: number[]}[]} */
  const all = [];
  for (const { id, state } of ordered) {
    const last = all.at(-1);
    if (last && last.state === state && last.ids.length < BATCH) last.ids.push(id);
    else all.push({ state, ids: [id] });
  }
  return all;
}

/** @type {(verb: Verb, result: Result) => string} */
function report(verb, { ids, skipped, failed, first_error }) {
  const parts = [`${counted(ids.length, "message")} ${ids.length === 1 ? "is" : "are"} ${DONE[verb]}.`];
  if (skipped) parts.push(`${skipped.toLocaleString()} had changed meanwhile, and ${skipped === 1 ? "was" : "were"} left alone.`);
  if (failed) parts.push(`It failed for ${failed.toLocaleString()}: ${first_error}.`);
  return parts.join(" ");
}

/**
 * Acts on just these messages, and says what came of it. A dismissal is offered its Undo.
 * @type {(verb: Verb, targets: Target[], refresh: () => Promise<unknown>) => Promise<void>}
 */
export async function actOn(verb, targets, refresh) {
  /** @type {Result} */
  const sum = { ids: [], skipped: 0, failed: 0, first_error: null };
  let left = targets.length;
  try {
    for (const batch of batches(verb, targets)) {
      if (targets.length > BATCH) toast(`Working: ${counted(left, "message")} to go.`);
      /** @type {Result} */
      const result = await change("POST", "api/message-actions", { action: verb, ...batch });
      left -= batch.ids.length;
      sum.ids.push(...result.ids);
      sum.skipped += result.skipped;
      sum.failed += result.failed;
      sum.first_error ??= result.first_error;
    }
  } catch (error) {
    sum.failed += left;
    sum.first_error = reason(error);
  }

  const undo = () => actOn("undismiss", sum.ids.map((id) => ({ id })), refresh);
  toast(report(verb, sum), sum.failed > 0, verb === "dismiss" && sum.ids.length > 0 && button("Undo", undo));
  await refresh();
}
