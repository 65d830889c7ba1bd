// Calls to the JSON API, and the shapes of its answers that the pages use.

import { leaveInAllTabs, logInAgain } from "./session-end.js";
import { mayLeave } from "./unsaved.js";

/**
 * @typedef {{standard: string, sender: string, receiver: string, types: string[], interchanges: string[],
 *   groups: string[], documents: string[], references: string[]}} Edi
 * @typedef {{id: number, message_id: string, direction: string, from: string, to: string, state: string,
 *   filename: ?string, size: number, content_type: ?string, subject: ?string, layers: string, edi: ?Edi, mic: ?string,
 *   attempts: number, error: ?string, error_code: ?number, warning: ?string, address: ?string, created: string,
 *   updated: string, files: string[], replaced_by: ?number, delivered_as: ?number, ack: ?string, ack_reason: ?string,
 *   explanation: ?import("./explanation.js").Explanation}} Message
 * @typedef {Message & {signed_with: ?string, encrypted_for: ?string, due: ?string, held: ?boolean, archive: ?string,
 *   receipt: ?{disposition: ?string, mic: ?string, signed: ?boolean, text: ?string, not_a_receipt: ?string}, receipt_url: ?string,
 *   acknowledgements: {for: string, state: string, in_message: ?number}[],
 *   for_partner: ?import("./explanation.js").ForPartner, hold: ?Hold, paused_until: ?string,
 *   has_partner: boolean, partner_contact: ?string,
 *   deliveries: {to: string, attempts: number, error: ?string}[],
 *   history: {began: string, ms: number, outcome: string, sentence: ?string, detail: ?string, by: ?string}[]}} Details
 * @typedef {{from: string, to: string, until: ?string, reason: ?string}} Hold
 * @typedef {{from: string, to: string, url: ?string, receipt_url: ?string, notify_name: ?string, inbox: ?string,
 *   direction: string, options: string, held: boolean, hold: ?Hold, paused_until: ?string, risks: string[],
 *   partner_product: ?string}} Pair
 * @typedef {{from: string, to: string, usage: string, has_key: boolean, key_type: string, key_bits: number,
 *   not_before: string, not_after: string, subject: string, issuer: string, fingerprint: string, state: string,
 *   is_replaced: boolean, removal_warning: ?string, active_from: ?string, last_used: ?string}} Key
 * @typedef {{name: string, build: string, host: string, started: string, data_source: string, roles: string[],
 *   settings: string, counts: Record<string, ?number>, holds: Hold[], transfers: string[],
 *   deliveries: {to: string, waiting: number, error: ?string}[], pool: {url: string, state: string}[],
 *   nodes: {name: string, state: string}[], troubles: {part: string, impact: string, text: string, since: string}[]}} Status
 * @typedef {{kind: string, count: number, ids: number[], newest: Message[]}} Attention
 * @typedef {{trouble: ?string, attention: Attention[],
 *   queues: {kind: string, depth: number, oldest_seconds: number}[], expiring: Key[], next_expiry: ?Key, offers: Key[],
 *   expiring_tls: {used_by: string, option: string, subject: string, not_after: string}[],
 *   status: Status, servers: {name: string, state: string, error: ?string}[]}} Dashboard
 */

/** @typedef {"metrics" | "look" | "documents" | "act" | "change_partners" | "list_credentials" | "audit"
 *   | "change_credentials" | "roll_over"} Right */

export const session = {
  name: "",
  role: "",
  csrf: "",
  /** Null for single sign-on. */
  totp: /** @type {?boolean} */ (false),
  rights: /** @type {Right[]} */ ([]),
  /** Those that the user is confined to, or null for all. */
  partners: /** @type {?string[]} */ (null),
};

/** @type {(right: Right) => boolean} */
export const may = (right) => session.rights.includes(right);

/**
 * A path with each value escaped, as in path`api/pairs/${from}/${to}`.
 * @param {TemplateStringsArray} parts
 * @param {(string | number)[]} values
 * @returns {string}
 */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/** The agent's refusal, in its own words. */
export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {{error: string, plain?: string, field?: string}} problem
   */
  constructor(status, problem) {
    super(problem.plain ?? problem.error);
    this.status = status;
    /** The field of the request that it is about, if the agent knows one. */
    this.field = problem.field;
  }
}

/**
 * Takes up a login that is newer than this page, which a dialog or another tab may have made.
 * @returns {Promise<boolean>} Whether there is one, of the same user.
 */
async function takeUpNewLogin() {
  const answer = await fetch("api/session").catch(() => null);
  const login = answer?.ok ? await answer.json() : null;
  if (!login || login.csrf === session.csrf) return false;
  if (session.name && login.name !== session.name) {
    location.reload();
    return false;
  }
  Object.assign(session, login);
  return true;
}

/**
 * Whether a request that was refused with this status can be made again, since there is a new login.
 * @type {(status: number) => Promise<boolean>}
 */
export async function hasNewLoginAfter(status) {
  if (status === 401) await logInAgain(session);
  return (status === 401 || status === 403) && takeUpNewLogin();
}

/**
 * Throws an ApiError if the agent refuses.
 * @param {string} url
 * @param {{method?: string, body?: BodyInit, headers?: Record<string, string>}} [request]
 * @returns {Promise<Response>}
 */
export async function call(url, request = {}) {
  const { csrf } = session;
  const answer = await fetch(url, { ...request, headers: { "X-CSRF-Token": csrf, ...request.headers } }).catch(() => null);
  if (!answer) throw new Error("the agent does not answer");
  if (answer.ok) return answer;

  const isLoginNew = (await hasNewLoginAfter(answer.status)) || ([401, 403].includes(answer.status) && csrf !== session.csrf);
  if (isLoginNew) return call(url, request);
  throw new ApiError(answer.status, await answer.json().catch(() => ({ error: `HTTP ${answer.status}` })));
}

/**
 * Ends whichever login the browser has by now.
 * @returns {Promise<void>}
 */
export async function logOut() {
  if (!mayLeave()) return;
  try {
    const { csrf } = await (await fetch("api/session")).json();
    await fetch("api/session", { method: "DELETE", headers: { "X-CSRF-Token": csrf ?? "" } });
  } finally {
    leaveInAllTabs();
  }
}

/**
 * @param {string} url
 * @returns {Promise<any>}
 */
export const get = async (url) => (await call(url)).json();

/**
 * @param {string} method
 * @param {string} url
 * @param {object} [data]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>}
 */
export async function change(method, url, data, headers = {}) {
  const answer = await call(url, { method, body: data && JSON.stringify(data), headers: { "Content-Type": "application/json", ...headers } });
  const body = await answer.text();
  return body ? JSON.parse(body) : null;
}
