// One message: why it failed, its timeline, layers and receipt, and its document.

import { call, change, get, isAdmin } from "./api.js";
import { button, card, facts, h, heading, keepFresh, reason, show, toast } from "./dom.js";
import { readable } from "./edi.js";
import { badge, explained, moment, route, size, title } from "./format.js";

/** @import {Details} from "./api.js" */
/** @import {Child} from "./dom.js" */

const LARGEST_SHOWN = 1 << 20;
const UNDER_WAY = ["queued", "sending", "awaiting-receipt"];
const AT_REST = ["dismissed", "resubmitted", "replayed"];

/** @type {Record<string, string>} */
const ADVICE = {
  failed: "Once the cause is fixed, resend it. It keeps its Message-ID, and is sealed afresh if keys have changed.",
  unconfirmed: "The partner may have it. A resend keeps its Message-ID, so the partner can tell that it is a repeat.",
  rejected: "Once the cause is fixed, replay it, or have the partner send it again. It is delivered once at most.",
};

/** @type {(text: ?string) => Child} */
const code = (text) => text && h("code", {}, text);

/** @type {(message: Details, refresh: () => Promise<void>) => Child[]} */
function actions({ id, state, direction, archive, history, acknowledgements }, refresh) {
  /** @type {(label: string, verb: string, question?: string | false, kind?: string) => Child} */
  const action = (label, verb, question, kind) =>
    isAdmin() && button(label, async () => {
      if (question && !confirm(question)) return;
      /** @type {Details} */
      const result = await change("POST", `api/messages/${id}/${verb}`);
      toast(verb === "dismiss" ? "It is off the dashboard." : `Message ${result.id} is ${result.state}.`);
      if (result.id === id) await refresh();
      else location.hash = `#/messages/${result.id}`;
    }, kind);
  const isThrough = ["sent", "delivered", "received"].includes(state);
  const isTrouble = state in ADVICE || acknowledgements.some(({ state }) => ["rejected", "overdue"].includes(state));
  const canGo = direction === "out" && Boolean(archive);
  const again = isThrough && "The partner already has this message. Send it again under the same Message-ID?";
  return [
    archive && isThrough && h("a", { class: "button", href: `api/messages/${id}/evidence`, download: true }, "Evidence"),
    isTrouble && !AT_REST.includes(history.at(-1)?.outcome ?? "") && action("Dismiss", "dismiss"),
    UNDER_WAY.includes(state) && action("Cancel send", "cancel", "Stop sending this message?"),
    canGo && !UNDER_WAY.includes(state) && action("Send as new", "resubmit", "The partner will take it as a new document, even if it has this one. Go on?"),
    canGo && state !== "sending" && action(state === "queued" ? "Try now" : "Resend", "resend", again, isThrough ? "" : "primary"),
    state === "rejected" && action("Replay", "replay", false, "primary"),
  ];
}

/** @type {(message: Details) => Child} */
function trouble({ error, error_code, warning, state }) {
  if (!error) return warning && h("section", { class: "card notice warn" }, h("h2", {}, "Warning"), h("p", {}, warning));
  const [cause, finding] = explained(error);
  const title = UNDER_WAY.includes(state) ? "Why the last attempt failed" : state === "failed" ? "Why it failed" : `Why it is ${state}`;
  return h(
    "section",
    { class: `card notice ${["failed", "rejected"].includes(state) ? "bad" : "warn"}` },
    h("h2", {}, title),
    h("p", {}, cause, " ", h("small", {}, `(error ${error_code})`)),
    finding && h("p", {}, h("strong", {}, "Explanation: "), finding),
    ADVICE[state] && h("small", {}, ADVICE[state]),
  );
}

/** @type {(message: Details) => HTMLElement} */
function timeline({ created, direction, state, history, due, acknowledgements, deliveries, address }) {
  /** @type {(what: Child, when: Child, detail?: Child) => HTMLElement} */
  const step = (what, when, detail) => h("li", {}, h("div", {}, what, " ", h("small", {}, when)), detail && h("small", {}, detail));
  return card("Timeline", h(
    "ol",
    { class: "timeline" },
    step(badge(direction === "out" ? "queued" : state), moment(created), direction === "in" && address && `from ${address}`),
    history.map(({ outcome, began, ms, detail }) => step(badge(outcome), [moment(began), ms > 0 && ` · ${ms} ms`], explained(detail)[0])),
    due && step(state === "awaiting-receipt" ? "The receipt is due" : "Next attempt", moment(due)),
    deliveries.map(({ to, error }) => step(badge("waiting"), `for ${to}`, error)),
    acknowledgements.map((it) => step(badge(it.state), `acknowledgement of ${it.for}`, it.in_message && h("a", { href: `#/messages/${it.in_message}` }, `in message ${it.in_message}`))),
  ));
}

/** @type {(message: Details) => HTMLElement} */
function layers({ layers, content_type, signed_with, encrypted_for }) {
  const names = layers === "plain" ? [] : (layers.match(/\w[^,(]*(\([^)]*\))?/g) ?? []);
  const nested = names.reduceRight((inner, name) => {
    const certificate = name.startsWith("signed") ? signed_with : name.startsWith("encrypted") && encrypted_for;
    return h("div", { class: "layer" }, name, certificate && h("small", { title: certificate }, ` certificate ${certificate.slice(0, 16)}`), inner);
  }, h("div", { class: "layer core" }, content_type ?? "not opened"));
  return card("Layers", nested);
}

/** @type {(message: Details) => HTMLElement} */
function receipt({ receipt, direction, mic, state }) {
  if (!receipt) return card("Receipt", h("p", { class: "quiet" }, UNDER_WAY.includes(state) ? "None has come yet." : "There is none."));
  return card(direction === "in" ? "Our receipt" : "The partner's receipt", facts([
    ["Disposition", receipt.disposition?.split(";").at(-1)],
    ["Signed", receipt.disposition && (receipt.signed ? "yes" : "no")],
    ["Its MIC", code(receipt.mic)],
    ["Our MIC", direction === "out" && code(mic)],
    ["Text", receipt.text],
    ["Not a receipt", receipt.not_a_receipt],
  ]));
}

/** @type {(message: Details) => HTMLElement} */
const about = ({ id, message_id, filename, subject, size: bytes, edi, files }) =>
  card("Details", facts([
    ["Id", id],
    ["Message-ID", code(message_id)],
    ["File name", filename],
    ["Subject", subject !== filename && subject],
    ["Size", size(bytes)],
    ["Envelope", edi && `${edi.standard} ${edi.types.join(", ")}, ${edi.sender} → ${edi.receiver}`],
    ["Control numbers", edi && [...edi.interchanges, ...edi.groups, ...edi.documents].join(", ")],
    ["References", edi?.references.join(", ")],
    ["Files", files.length > 0 && files.map((file) => h("div", {}, code(file)))],
  ]));

/** @type {(message: Details) => HTMLElement} */
function content({ id, archive, size: bytes, direction, files, state }) {
  const why = state === "rejected" ? "Only a document that has passed every check is shown." : "It has left the archive.";
  if (!archive) return card("Document", h("p", { class: "quiet" }, why));
  const count = direction === "in" ? Math.max(1, files.length) : 1;
  const links = Array.from({ length: count }, (_, index) =>
    h("a", { class: "button", download: true, href: `api/messages/${id}/payload?document=${index + 1}` }, count > 1 ? `Download ${index + 1}` : "Download"),
  );
  const view = h("div", {}, h("p", { class: "quiet" }, bytes > LARGEST_SHOWN ? `It is too large to show (${size(bytes)}).` : "Loading…"));
  if (bytes <= LARGEST_SHOWN) {
    call(`api/messages/${id}/payload`)
      .then(async (answer) => show(view, readable(new Uint8Array(await answer.arrayBuffer()))))
      .catch((error) => show(view, h("p", { class: "quiet" }, reason(error))));
  }
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, "Document"), h("div", { class: "actions" }, links)), view);
}

/** @type {(query: URLSearchParams, id: string) => Promise<HTMLElement>} */
export async function message(_, id) {
  const box = h("div", { class: "stack" });
  /** @type {Details} */
  let found = await get(`api/messages/${id}`);
  const draw = () =>
    show(
      box,
      heading([title(found), " ", badge(found.state), " ", h("small", {}, route(found))], ...actions(found, refresh)),
      trouble(found),
      h("div", { class: "columns even" }, h("div", { class: "stack" }, timeline(found), layers(found)), h("div", { class: "stack" }, about(found), receipt(found))),
    );
  /** @returns {Promise<void>} */
  const refresh = async () => {
    found = await get(`api/messages/${id}`);
    draw();
  };
  draw();
  keepFresh(box, 1, async () => UNDER_WAY.includes(found.state) && refresh());
  return h("div", { class: "stack" }, box, content(found));
}
