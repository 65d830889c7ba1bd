// One message: why it failed, its timeline, layers and receipt, and its document.

import { call, change, get, may } from "./api.js";
import { button, card, facts, h, heading, keepFresh, reason, show, toast } from "./dom.js";
import { readable } from "./edi.js";
import { badge, explained, moment, route, size, title } from "./format.js";
import { link } from "./partners.js";

/** @import {Details} from "./api.js" */
/** @import {Child} from "./dom.js" */

const LARGEST_SHOWN = 1 << 20;
const MAX_SHOWN = 5;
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
function actions({ id, state, direction, archive, history, acknowledgements, held, replaced_by, receipt_url }, refresh) {
  /** @type {(label: string, verb: string, question?: string | false, kind?: string) => Child} */
  const action = (label, verb, question, kind) =>
    may("act") && button(label, async () => {
      if (question && !confirm(question)) return;
      /** @type {Details} */
      const result = await change("POST", `api/messages/${id}/${verb}`);
      const isReceipt = verb === "resend" && direction === "in";
      toast(verb === "dismiss" ? "It is off the dashboard." : isReceipt ? "The receipt is queued." : `Message ${result.id} is ${result.state}.`);
      if (result.id === id) await refresh();
      else location.hash = `#/messages/${result.id}`;
    }, kind);
  const isThrough = ["sent", "delivered", "received"].includes(state);
  const isTrouble = state in ADVICE || acknowledgements.some(({ state }) => ["rejected", "overdue"].includes(state));
  const canGo = direction === "out" && Boolean(archive) && !replaced_by;
  const twice = `Message ${replaced_by} has replaced this one, so the partner may get the document twice. Go on?`;
  const again = isThrough && "The partner already has this message. Send it again under the same Message-ID?";
  return [
    may("documents") && archive && isThrough && h("a", { class: "button", href: `api/messages/${id}/evidence`, download: true }, "Evidence"),
    isTrouble && !AT_REST.includes(history.at(-1)?.outcome ?? "") && action("Dismiss", "dismiss"),
    UNDER_WAY.includes(state) && action("Cancel send", "cancel", "Stop sending this message?"),
    canGo && !UNDER_WAY.includes(state) && action("Send as new", "resubmit", "The partner will take it as a new document, even if it has this one. Go on?"),
    canGo && state !== "sending" && !held && action(state === "queued" ? "Try now" : "Resend", "resend", again, isThrough ? "" : "primary"),
    replaced_by !== null && h("a", { class: "button primary", href: `#/messages/${replaced_by}` }, `Replaced by message ${replaced_by}`),
    replaced_by !== null && archive && !UNDER_WAY.includes(state) && action("Resend anyway", "resend?force=true", twice),
    receipt_url && action("Post the receipt again", "resend"),
    state === "rejected" && action("Replay", "replay", false, "primary"),
  ];
}

/** @type {(message: Details) => Child} */
function trouble({ error, error_code, warning, state, held, direction, from, to, history }) {
  const toPartner = h("a", { href: link("partners/show", direction === "out" ? { us: from, name: to } : { us: to, name: from }) }, "The partner's settings and certificates");
  if (held) return h("section", { class: "card notice warn" }, h("h2", {}, "Sends to this partner are held"), h("p", {}, "It goes once they are released. ", toPartner));
  const last = history.at(-1);
  if (!error) return warning && h("section", { class: "card notice warn" }, h("h2", {}, "Warning"), h("p", {}, warning));
  const [cause, finding] = explained(error);
  const title = UNDER_WAY.includes(state) ? "Why the last attempt failed" : state === "failed" ? "Why it failed" : `Why it is ${state}`;
  return h(
    "section",
    { class: `card notice ${["failed", "rejected"].includes(state) ? "bad" : "warn"}` },
    h("h2", {}, title),
    h("p", {}, cause, " ", h("small", {}, `(error ${error_code})`)),
    finding && h("p", {}, h("strong", {}, "Explanation: "), finding),
    last && AT_REST.includes(last.outcome)
      ? h("small", {}, `It has been ${last.outcome}${last.detail ? ` (${last.detail})` : ""}.`)
      : h("small", {}, may("act") && ADVICE[state], " ", toPartner),
  );
}

/** @type {(message: Details) => HTMLElement} */
function timeline({ created, direction, state, history, due, acknowledgements, deliveries, address, held }) {
  /** @type {(what: Child, when: Child, detail?: Child) => HTMLElement} */
  const step = (what, when, detail) => h("li", {}, h("div", {}, what, " ", h("small", {}, when)), detail && h("small", {}, detail));
  return card("Timeline", h(
    "ol",
    { class: "timeline" },
    step(badge(direction === "out" ? "queued" : state), moment(created), direction === "in" && address && `from ${address}`),
    history.map(({ outcome, began, ms, detail }) => step(badge(outcome), [moment(began), ms > 0 && ` · ${ms} ms`], explained(detail)[0])),
    due && !held && step(state === "awaiting-receipt" ? "The receipt is due" : "Next attempt", moment(due)),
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

/** @type {(id: number, number: number, name: string, bytes: number) => HTMLElement} */
function attachment(id, number, name, bytes) {
  const url = `api/messages/${id}/payload?document=${number}`;
  const isShown = bytes <= LARGEST_SHOWN && number <= MAX_SHOWN;
  const view = h("div", {}, h("p", { class: "quiet" }, isShown ? "Loading…" : `Download it to read it (${size(bytes)}).`));
  if (isShown) {
    call(url)
      .then(async (answer) => show(view, readable(new Uint8Array(await answer.arrayBuffer()))))
      .catch((error) => show(view, h("p", { class: "quiet" }, reason(error))));
  }
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, name), h("a", { class: "button", download: true, href: url }, "Download")), view);
}

/** @type {(message: Details) => HTMLElement} */
function content({ id, archive, size: bytes, direction, files, state, content_type }) {
  const why = state === "rejected" ? "Only a document that has passed every check is shown." : "It has left the archive.";
  if (!may("documents")) return card("Document", h("p", { class: "quiet" }, "Your role does not read documents."));
  if (!archive) return card("Document", h("p", { class: "quiet" }, why));
  if (content_type !== "multipart/related" && (direction === "out" || files.length < 2)) return attachment(id, 1, "Document", bytes);
  const box = h("div", { class: "stack" });
  const list = async () => {
    /** @type {{filename: ?string, size: number}[]} */
    const all = await get(`api/messages/${id}/documents`);
    show(box, all.map(({ filename, size }, index) => attachment(id, index + 1, `Attachment ${index + 1} of ${all.length}: ${filename ?? "no name"}`, size)));
  };
  show(box, card("Attachments", h("div", {}, button("List them", list))));
  if (bytes <= MAX_SHOWN * LARGEST_SHOWN) list().catch((error) => toast(reason(error), true));
  return box;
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
