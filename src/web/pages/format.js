// Times, sizes, states and documents, in an operator's words.

import { h } from "./dom.js";

/** @import {Hold, Message} from "./api.js" */

/** @type {Record<string, string>} */
const TONES = {
  delivered: "good", sent: "good", received: "good", up: "good", ok: "good", "getting through": "good", accepted: "good", active: "good",
  failed: "bad", rejected: "bad", failing: "bad", unreachable: "bad", gone: "bad", expired: "bad",
  unconfirmed: "warn", overdue: "warn", held: "warn", paused: "warn", warning: "warn", waiting: "warn",
  queued: "busy", sending: "busy", "awaiting-receipt": "busy", awaited: "busy",
  "set-aside": "bad", late: "warn", "ack-overdue": "warn", "accepted-with-errors": "warn", "ack-awaited": "busy",
};

/** @type {Record<string, string>} */
export const DOCUMENTS = {
  810: "Invoice", 820: "Remittance", 846: "Inventory", 850: "Order", 855: "Order response", 856: "Ship notice",
  860: "Order change", 997: "Acknowledgement", 999: "Acknowledgement", ORDERS: "Order", ORDRSP: "Order response",
  ORDCHG: "Order change", INVOIC: "Invoice", DESADV: "Ship notice", REMADV: "Remittance", CONTRL: "Acknowledgement",
};

/** @type {(names: Record<string, string>, key: string) => string} */
export const named = (names, key) => (Object.hasOwn(names, key) ? names[key] : "");

/**
 * The protocol of a message that travels as a plain file, and not by AS2.
 * @type {(layers: string) => string | undefined}
 */
export const fileProtocol = (layers) => layers.match(/^plain, by (.+)/)?.[1];

/** @type {(state: string) => HTMLElement} */
export const badge = (state) => h("span", { class: `badge ${named(TONES, state)}` }, state.replaceAll("-", " "));

/**
 * What has become of a message. One that has arrived is not green while its acknowledgement rejects it or is late, and a
 * failure that has been put right is not red.
 * @type {(message: Message) => HTMLElement}
 */
export function stateBadge({ state, error, ack, replaced_by, delivered_as }) {
  /** @type {(tone: string, words: string) => HTMLElement} */
  const toned = (tone, words) => h("span", { class: `badge ${tone}` }, words);
  const isThrough = state === "sent" || state === "delivered";

  if (replaced_by) return toned("", `${state}, replaced`);
  if (delivered_as) return toned("", "rejected, then delivered");
  if (isThrough && ack === "rejected") return toned("bad", "rejected by the partner");
  if (isThrough && ack === "overdue") return toned("warn", "acknowledgement overdue");
  if (isThrough && ack === "accepted-with-errors") return badge(ack);
  if (error && state === "received") return badge("set-aside");
  if (error && state === "queued") return toned("warn", "retrying");
  return badge(state);
}

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** The browser's time zone, in which the pages show all times and count all days. */
export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/**
 * The field of a query that tells the agent this zone. The offset serves if the agent does not know the name.
 * @returns {URLSearchParams}
 */
export function zoneField() {
  const minutes = -new Date().getTimezoneOffset();
  const clock = new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
  return new URLSearchParams({ zone: `${ZONE},${minutes < 0 ? "-" : "+"}${clock}` });
}

const CLOCK = /** @type {const} */ ({ hour: "numeric", minute: "2-digit", second: "2-digit", timeZoneName: "short" });
const TODAY = new Intl.DateTimeFormat([], CLOCK);
const ANY_DAY = new Intl.DateTimeFormat([], { year: "numeric", month: "short", day: "numeric", ...CLOCK });

/** @type {(time: string) => HTMLElement} */
export function moment(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return h("time", { datetime: time, title: time }, (isToday ? TODAY : ANY_DAY).format(date));
}

/** @type {(hold: Hold) => (HTMLElement | string)[]} */
export const holdEnd = ({ until }) => (until ? ["until ", moment(until)] : ["until it is released"]);

/** @type {(time: string) => string} */
export const day = (time) => new Date(time).toLocaleDateString([], { dateStyle: "medium" });

/** @type {(time: string) => number} */
export const daysLeft = (time) => (Date.parse(time) - Date.now()) / 86_400_000;

/** @type {(time: string) => string} */
export function expiry(time) {
  const days = Math.round(daysLeft(time));
  if (daysLeft(time) < 0) return `expired on ${day(time)}`;
  return days === 0 ? "expires within hours" : `expires in ${counted(days, "day")}`;
}

/** @type {(seconds: number) => string} */
export function age(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** @type {(bytes: number) => string} */
export function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${["", "KiB", "MiB", "GiB"][power]}` : counted(bytes, "byte");
}

/** @type {(names: {from: string, to: string}) => string} */
export const route = ({ from, to }) => `${from || "(no name)"} → ${to === "*" ? "all partners" : to || "(no name)"}`;

/**
 * What people call it: "Order 4711", or else its file name.
 * @type {(message: Message) => string}
 */
export function title({ edi, filename, subject, id }) {
  if (!edi?.types.length) return filename || subject || `Message ${id}`;
  const { types, interchanges, groups, documents, references } = edi;
  const kind = named(DOCUMENTS, types[0]) || types[0];

  // One invoice or ship notice has its own number first, and then its order's.
  const isOneDocument = [interchanges, groups, documents].every((numbers) => numbers.length === 1);
  const isForOneOrder = isOneDocument && ["810", "856"].includes(types[0]) && references.length === 2;
  if (isForOneOrder) return `${kind} ${references[0]} for order ${references[1]}`;
  return `${kind} ${references.slice(0, 2).join(", ")}${references.length > 2 ? " …" : ""}`.trim();
}

/** @type {(message: Message) => HTMLElement} */
export const messageLink = (message) => h("a", { href: `#/messages/${message.id}` }, title(message));

/**
 * An error's own words, and the explainer's finding.
 * @type {(error: ?string) => [string, string]}
 */
export function explained(error) {
  const [cause, ...finding] = (error ?? "").split(". Explanation: ");
  return [cause, finding.join(". ")];
}

/** @type {(error: ?string) => string} */
export const gist = (error) => explained(error).findLast(Boolean) ?? "";

/**
 * "Order 4711" is a title of ours; what a document holds is the number.
 * @type {(text: string) => string}
 */
export function withoutKind(text) {
  const kinds = Object.values(DOCUMENTS).toSorted((one, other) => other.length - one.length);
  return text.replace(new RegExp(`^(${kinds.join("|")}) +(?=\\S*\\d)`, "i"), "");
}
