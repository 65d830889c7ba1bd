// What a message is: its names and numbers, its EDI documents, its layers and its receipt.

import { get } from "./api.js";
import { card, facts, h } from "./dom.js";
import { badge, fileProtocol, size, title } from "./format.js";

/** @import {Details} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {{id: string, partner: string, type: string, number: ?string, orders: string[], control: string,
 *   ack: ?string, ack_reason: ?string, ack_message: ?number}} TransactionSet
 * @typedef {{documents: TransactionSet[], next: ?string}} DocumentPage
 */

const MOST_LISTED = 20;
const MOST_ORDERS = 5;
const UNDER_WAY = ["queued", "sending", "awaiting-receipt"];

/** @type {(text: ?string) => Child} */
const code = (text) => text && h("code", {}, text);

/** @type {(message: Details) => Promise<DocumentPage>} */
export async function fetchDocuments({ id, edi }) {
  return edi ? get(`api/documents?message=${id}&limit=${MOST_LISTED}`) : { documents: [], next: null };
}

/** @type {(message: Details, set: TransactionSet) => HTMLElement} */
function documentRow(message, { id, partner, type, number, orders, control, ack, ack_reason, ack_message }) {
  const name = message.edi ? title({ ...message, edi: { ...message.edi, types: [type], references: number ? [number] : [] } }) : type;
  const orderLinks = orders.slice(0, MOST_ORDERS).map((order) => h("a", { href: `#/orders?${new URLSearchParams({ number: order, partner })}` }, `Order ${order}`));
  const answer = ack_message !== null && h("a", { href: `#/messages/${ack_message}` }, `in message ${ack_message}`);
  return h(
    "li",
    { "data-key": id },
    h("div", {}, h("strong", {}, name), " ", h("small", {}, `${type}, control number ${control}`)),
    h("div", { class: "orders" }, orderLinks, orders.length > MOST_ORDERS && h("small", {}, `and ${orders.length - MOST_ORDERS} more`)),
    h("div", {}, ack && badge(ack), " ", h("small", {}, ack_reason, " ", answer)),
  );
}

/** @type {(message: Details, page: DocumentPage) => Child} */
export function documentsOf(message, { documents, next }) {
  if (documents.length === 0) return null;
  const all = h("a", { href: `#/documents?message=${message.id}` }, "See them all");
  return card(
    "EDI documents",
    h("ul", { class: "sets" }, documents.toReversed().map((set) => documentRow(message, set))),
    next !== null && h("p", { class: "quiet" }, `These are the last ${MOST_LISTED}. `, all),
  );
}

/** @type {(message: Details) => HTMLElement} */
export function about({ id, message_id, filename, subject, size: bytes, edi, files }) {
  return card("About the message", facts([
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
}

/** @type {(message: Details) => HTMLElement} */
export function layers({ layers: listed, content_type, signed_with, encrypted_for }) {
  /** @type {(inner: HTMLElement, name: string) => HTMLElement} */
  const wrap = (inner, name) => {
    const certificate = name.startsWith("signed") ? signed_with : name.startsWith("encrypted") && encrypted_for;
    const fingerprint = certificate && h("small", { title: certificate }, ` certificate ${certificate.slice(0, 16)}`);
    return h("div", { class: "layer" }, name, fingerprint, inner);
  };

  /** @type {string[]} */
  const names = listed.startsWith("plain") ? [] : (listed.match(/\w[^,(]*(\([^)]*\))?/g) ?? []);
  const core = h("div", { class: "layer core" }, content_type ?? "not opened");
  const way = fileProtocol(listed);
  return card("Layers", names.reduceRight(wrap, core), way && h("p", { class: "quiet" }, `It travels as a plain file, by ${way}.`));
}

/** @type {(message: Details) => HTMLElement} */
export function receipt({ receipt: mdn, direction, mic, state, layers: listed }) {
  const way = fileProtocol(listed);
  if (way) return card("Receipt", h("p", { class: "quiet" }, `${way} has no receipts.`));
  if (!mdn) return card("Receipt", h("p", { class: "quiet" }, UNDER_WAY.includes(state) ? "None has come yet." : "There is none."));
  if (mdn.not_a_receipt) {
    const start = h("details", {}, h("summary", {}, "What came in its place"), h("samp", { class: "log" }, mdn.not_a_receipt));
    return card("Receipt", h("p", { class: "quiet" }, "The partner's answer was no receipt."), start);
  }
  return card(direction === "in" ? "Our receipt" : "The partner's receipt", facts([
    ["Disposition", mdn.disposition?.split(";").at(-1)],
    ["Signed", mdn.disposition && (mdn.signed ? "yes" : "no")],
    ["Its MIC", code(mdn.mic)],
    ["Our MIC", direction === "out" && code(mic)],
    ["Text", mdn.text && h("samp", { class: "words" }, mdn.text)],
  ]));
}
