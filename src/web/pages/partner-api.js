// A partner and the controls of its settings, as the API gives them.

import { call, get, path } from "./api.js";

/**
 * @typedef {{us: string, name: string}} Names
 * @typedef {{name: string, as: string, url: ?string, fetches: boolean, inbox: ?string, contact: ?string, last_received: ?string,
 *   last_sent: ?string, queued: ?number, failing: ?boolean, held: ?boolean, certificate_expires: ?string}} PartnerRow
 * @typedef {{partners: PartnerRow[], next: ?string, total: number}} PartnerPage
 * @typedef {{field: ?string, text: string}} Warning
 * @typedef {PartnerRow & {receipt_url: ?string, pull: ?string, sending: ?Record<string, any>, receiving: ?Record<string, any>,
 *   warnings: Warning[], hold: ?import("./api.js").Hold, paused_until: ?string}} Partner
 * @typedef {{field: string, label: string, help: string, widget: string, choices: {value: string, label: string}[],
 *   default: any, is_credential: boolean}} Control
 * @typedef {{title: string, side: "partner" | "sending" | "receiving", is_common: boolean, controls: Control[]}} Group
 * @typedef {{name: string, has_key: boolean, key_like: ?string}} OurName
 * @typedef {{groups: Group[], our_names: OurName[]}} Schema
 */

/** It stands for a secret that the agent has, and does not show. */
export const MASK = "***";

/**
 * A new partner starts safe in the form, whatever the agent's defaults are.
 * @type {Record<string, any>}
 */
export const PRESETS = {
  "sending.sign": true,
  "sending.encrypt": true,
  "sending.receipt": "signed",
  "receiving.require": { signed: true, encrypted: true },
};

/** The settings for sending that only AS2 has. */
const ONLY_FOR_AS2 = new Set([
  "sign", "encrypt", "receipt", "compress", "digest", "cipher", "signature", "key_transport", "compress_order", "micalg", "expired",
  "user", "headers", "oauth_url", "oauth_client_id", "oauth_client_secret", "oauth_scope", "tls_certificates", "receipt_is_async",
  "receipt_wait", "resends", "notification_to", "restart", "payload_encoding", "attachments", "domain", "chunked", "renew_before",
].map((name) => `sending.${name}`));

/** @type {(url: ?string | undefined) => boolean} */
export const isSftp = (url) => /^\s*sftp:/i.test(url ?? "");

/**
 * Whether a setting means anything for a partner with this URL.
 * @type {(url: ?string | undefined, field: string) => boolean}
 */
export const appliesTo = (url, field) => !isSftp(url) || !(ONLY_FOR_AS2.has(field) || field === "receipt_url");

/** @type {(page: string, names: Names, more?: Record<string, string>) => string} */
export const link = (page, { us, name }, more = {}) => `#/${page}?${new URLSearchParams({ us, name, ...more })}`;

/** @type {(names: Names) => string} */
export const partnerPath = ({ us, name }) => path`api/partners/${us}/${name}`;

/** @type {(names: Names) => Promise<{partner: Partner, tag: string}>} */
export async function readPartner(names) {
  const answer = await call(partnerPath(names));
  return { partner: await answer.json(), tag: answer.headers.get("ETag") ?? "" };
}

/**
 * The partner that an address names. Our name may be left out.
 * @type {(query: URLSearchParams) => Promise<Names>}
 */
export async function namesIn(query) {
  const name = query.get("name") ?? query.get("to") ?? query.get("partner") ?? "";
  const us = query.get("us") ?? query.get("from");
  if (us) return { us, name };

  /** @type {PartnerPage} */
  const { partners } = await get(`api/partners?${new URLSearchParams({ search: name, limit: "1000" })}`);
  const found = partners.find((partner) => partner.name === name);
  if (!found) throw new Error(`there is no partner ${name}`);
  return { us: found.as, name };
}

/**
 * The value of a field such as `sending.cipher`, or null.
 * @type {(partner: ?object, field: string) => any}
 */
export const valueAt = (partner, field) => field.split(".").reduce((/** @type {any} */ part, name) => part?.[name], partner) ?? null;

/** @type {(value: any) => string} */
const comparable = (value) =>
  JSON.stringify(value, (_, part) => (part?.constructor === Object ? Object.fromEntries(Object.entries(part).sort()) : part));

/** @type {(one: any, other: any) => boolean} */
export const isSame = (one, other) => comparable(one) === comparable(other);

/**
 * Null where the default applies.
 * @type {(partner: ?object, control: Control) => any}
 */
export function ownValue(partner, control) {
  const value = valueAt(partner, control.field);
  return isSame(value, control.default) ? null : value;
}
