// The buttons of a message's page. Those that cure its trouble go beside the explanation, and the others in the heading.

import { change, may } from "./api.js";
import { button, h, toast } from "./dom.js";
import { fileProtocol } from "./format.js";

/** @import {Details} from "./api.js" */
/** @import {Leaf} from "./dom.js" */

/**
 * `question` is asked first. `done` is said afterwards, in place of the message's new state.
 * @typedef {{label: string, verb: string, question?: string | false, done?: string, isCure?: boolean}} Action
 */

const UNDER_WAY = ["queued", "sending", "awaiting-receipt"];
const THROUGH = ["sent", "delivered", "received"];
const AT_REST = ["dismissed", "resubmitted", "replayed"];

/** @type {(message: Details) => Details["history"][number] | undefined} */
export function putToRest({ history }) {
  const last = history.at(-1);
  return last && AT_REST.includes(last.outcome) ? last : undefined;
}

/** @type {(message: Details) => (Action | false)[]} */
function ofSend({ state, archive, held, replaced_by, explanation, layers }) {
  if (UNDER_WAY.includes(state)) {
    const canHurry = state !== "sending" && Boolean(archive) && !held;
    return [
      { label: "Cancel send", verb: "cancel", question: "Stop sending this message?" },
      canHurry && { label: state === "queued" ? "Try now" : "Resend", verb: "resend", isCure: Boolean(explanation) },
    ];
  }
  if (!archive) return [];
  if (replaced_by !== null) {
    const question = `Message ${replaced_by} has replaced this one, so the partner may get the document twice. Go on?`;
    return [{ label: "Resend anyway", verb: "resend?force=true", question }];
  }

  const isThrough = THROUGH.includes(state);
  const needsNew = explanation?.cure === "resubmit";
  return [
    {
      label: "Send as new",
      verb: "resubmit",
      question: "The partner will take it as a new document, even if it has this one. Go on?",
      isCure: needsNew,
    },
    {
      label: "Resend",
      verb: "resend",
      question: isThrough && `The partner already has this message. Send it again under the same ${fileProtocol(layers) ? "name" : "Message-ID"}?`,
      isCure: Boolean(explanation) && !isThrough && !needsNew,
    },
  ];
}

/** @type {(message: Details) => (Action | false)[]} */
function ofArrival(message) {
  const { state, archive, explanation, receipt_url, files } = message;
  const isReceived = state === "received" && Boolean(archive);
  const isSetAside = explanation?.cure === "redeliver";
  const isReplayed = message.history.some(({ outcome }) => outcome === "replayed");
  return [
    Boolean(receipt_url) && { label: "Post the receipt again", verb: "resend", done: "The receipt is queued.", isCure: explanation?.kind === "receipt_not_posted" },
    state === "rejected" && files.length > 0 && !isReplayed && !message.delivered_as && { label: "Replay", verb: "replay", isCure: true },
    isReceived && !isSetAside && {
      label: "Deliver again",
      verb: "redeliver",
      question: "Its documents go to our inbox and hooks once more, marked as a repeat. Go on?",
      done: "It is delivered again.",
    },
    isReceived && isSetAside && {
      label: "Deliver anyway",
      verb: "redeliver",
      question: "Its envelope has not passed our checks. Deliver it to our inbox all the same?",
      done: "It is delivered.",
      isCure: true,
    },
  ];
}

/** @type {(message: Details) => Action[]} */
function possible(message) {
  if (!may("act")) return [];
  const { explanation, state } = message;
  const isOnDashboard = explanation !== null && explanation.kind !== "receipt_not_posted";
  const isOpen = isOnDashboard && !UNDER_WAY.includes(state) && !putToRest(message) && !message.delivered_as;
  /** @type {Action | false} */
  const dismiss = isOpen && { label: "Dismiss", verb: "dismiss", done: "It is off the dashboard." };
  const others = message.direction === "out" ? ofSend(message) : ofArrival(message);
  return [dismiss, ...others].filter((action) => action !== false);
}

/** @type {(message: Details, refresh: () => Promise<void>) => {cures: HTMLElement[], others: Leaf[]}} */
export function actionsOn(message, refresh) {
  const { id, archive, state, replaced_by } = message;

  /** @type {(action: Action) => HTMLElement} */
  const toButton = ({ label, verb, question, done }) =>
    button(label, async () => {
      if (question && !confirm(question)) return;
      /** @type {Details} */
      const result = await change("POST", `api/messages/${id}/${verb}`);
      const outcome = ["queued", "sending"].includes(result.state) ? "on its way" : result.state.replaceAll("-", " ");
      toast(done ?? `Message ${result.id} is ${outcome}.`);
      if (result.id === id) await refresh();
      else location.hash = `#/messages/${result.id}`;
    });

  const actions = possible(message);
  const hasEvidence = may("documents") && Boolean(archive) && THROUGH.includes(state) && !fileProtocol(message.layers);
  return {
    cures: actions.filter((action) => action.isCure).map(toButton),
    others: [
      hasEvidence && h("a", { class: "button", href: `api/messages/${id}/evidence`, download: true }, "Evidence"),
      ...actions.filter((action) => !action.isCure).map(toButton),
      replaced_by !== null && h("a", { class: "button primary", href: `#/messages/${replaced_by}` }, `Replaced by message ${replaced_by}`),
    ],
  };
}
