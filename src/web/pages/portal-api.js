// The portal's calls and the shapes of its answers, and the pieces that its steps are made of.

import { button, h } from "./dom.js";
import { FieldError, uploaded } from "./forms.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {import("./onboarding.js").CertificateFacts} CertificateFacts
 * @typedef {CertificateFacts & {usage: string, is_next: boolean, active_from: ?string, pem: string}} OurCertificate
 * @typedef {{name: string, url: ?string, requires_signing: boolean, requires_encryption: boolean,
 *   certificates: OurCertificate[]}} OurProfile
 * @typedef {{as2_name: string, url: string, contact: string, certificate: CertificateFacts}} Entry
 * @typedef {{at: string, message_id: string, outcome: "passed_test" | "document" | "under_way" | "failed",
 *   sentence: ?string, advice: ?string}} ShownMessage
 * @typedef {{certificate: CertificateFacts, is_rejected: boolean, reason: ?string}} Offer
 * @typedef {{as2_name: string, url: ?string, certificates: CertificateFacts[], offers: Offer[], installed: string[],
 *   test_file: {name: string, text: string}, passed_inbound: ?string, passed_outbound: ?string,
 *   received: ShownMessage[], our_test: ?ShownMessage, is_new: boolean, can_finish: boolean}} Partner
 * @typedef {{name: string, state: "open" | "waiting" | "declined" | "approved", expires: string, ours: OurProfile,
 *   entry: ?Entry, reason: ?string, partner: ?Partner}} Page
 */

const LARGEST_FILE = 40_000;

/** The link has expired, is used up, or has never been one. */
export class DeadLink extends Error {}

/** Fires after each change, so that the page is read again. */
export const changes = new EventTarget();

/**
 * Reads without `data`, and changes with it.
 * @type {(name: string, data?: object) => Promise<any>}
 */
export async function ask(name, data) {
  const headers = { Authorization: `Bearer ${encodeURIComponent(location.hash.slice(1))}`, "Content-Type": "application/json" };
  const request = { method: data ? "POST" : "GET", headers, body: data && JSON.stringify(data) };
  const answer = await fetch(`api/${name}`, request).catch(() => null);
  if (!answer) throw new Error("Our server does not answer. Please try again later.");

  const body = await answer.json().catch(() => ({ error: "Our server has a fault. Please try again later." }));
  if (answer.ok) return body;
  if (answer.status === 404) throw new DeadLink(body.error);
  throw body.field ? new FieldError(body.field, body.error) : new Error(body.error);
}

/** @type {(name: string, data?: object) => Promise<void>} */
export async function change(name, data = {}) {
  await ask(name, data);
  changes.dispatchEvent(new Event("change"));
}

/** @returns {HTMLInputElement} */
export const certificateInput = () => h("input", { type: "file", name: "certificate", required: true });

/**
 * The chosen file in base64. One that plainly holds a private key does not leave the browser.
 * @type {(data: FormData) => Promise<?string>}
 */
export async function chosenCertificate(data) {
  const file = /** @type {File} */ (data.get("certificate"));
  if (file.size > LARGEST_FILE) throw new FieldError("certificate", "This file is too large for a certificate.");
  if (/\.(p12|pfx|jks|key)$/i.test(file.name) || (await file.text()).includes("PRIVATE KEY-----")) {
    throw new FieldError("certificate", "This file holds a private key, so it was not sent. Choose the certificate alone.");
  }
  return uploaded(data, "certificate");
}

/** @type {(label: string, fileName: string, text: string) => HTMLElement} */
export const download = (label, fileName, text) =>
  button(label, () => {
    const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    h("a", { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });

/**
 * A card of the page. Only a new partner's are numbered.
 * @type {(head: {number?: number | false, title: string, state?: Child}, ...content: Child[]) => HTMLElement}
 */
export const step = ({ number, title, state }, ...content) =>
  h("section", { class: "card" }, h("div", { class: "step" }, number && h("span", { class: "number" }, number), h("h2", {}, title), state), ...content);

/** @type {(...content: Child[]) => HTMLElement} */
export const part = (...content) => h("div", { class: "part" }, ...content);
