// Our profile: what a partner needs to know of each of our AS2 names.

import { get, may } from "./api.js";
import { card, empty, facts, h, heading } from "./dom.js";
import { dateAndTime } from "./form-dialog.js";
import { badge, day, daysLeft, expiry } from "./format.js";
import { downloadLink, letterBox } from "./letter.js";
import { fingerprint as fingerprintText } from "./onboarding.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {{usage: string, is_next: boolean, active_from: ?string, subject: string, issuer: string, fingerprint: string,
 *   not_before: string, not_after: string, pem: string}} OurCertificate
 * @typedef {{name: string, url: ?string, url_is_guessed: boolean, requires_signing: boolean, requires_encryption: boolean,
 *   certificates: OurCertificate[]}} Profile
 */

/** @type {(profile: Profile) => string} */
function demands({ requires_signing, requires_encryption }) {
  const needed = [requires_signing && "signed", requires_encryption && "encrypted"].filter(Boolean);
  return needed.length ? `Messages to us must be ${needed.join(" and ")}.` : "Messages to us may be signed and encrypted.";
}

/** @type {(profile: Profile) => Child} */
function address({ url, url_is_guessed }) {
  if (!url) return h("span", { class: "caution" }, "None yet. The agent listens for no partner, and its configuration gives no public URL.");
  const doubt = "This is where the agent listens. If partners reach it by another address, give that as the public URL in its configuration.";
  return h("div", { class: "lines" }, h("code", {}, url), url_is_guessed && h("small", {}, doubt));
}

/** @type {(certificate: OurCertificate) => string} */
function certificateText({ is_next, active_from, usage, subject, not_after, fingerprint }) {
  const start = active_from ? `, from ${active_from.slice(0, 16).replace("T", " ")} UTC` : "";
  const title = is_next ? `Our next certificate${start}` : "Our certificate";
  return `${title} (attached), for ${usage}:\n  Subject:     ${subject}\n  Valid until: ${not_after.slice(0, 10)}\n  SHA-256:     ${fingerprint}`;
}

/** @type {(profile: Profile) => {subject: string, text: string}} */
function letterOf(profile) {
  const paragraphs = [
    "Hello,",
    "These are our details for AS2.",
    `  AS2 name: ${profile.name}\n  URL:      ${profile.url ?? "(to follow)"}`,
    demands(profile),
    ...profile.certificates.map(certificateText),
    "Please send us your AS2 name, your URL, your certificate, and an address at which we can reach you.",
  ];
  return { subject: `AS2 details of ${profile.name}`, text: `${paragraphs.join("\n\n")}\n` };
}

/** @type {(certificate: OurCertificate) => HTMLElement} */
function certificateBox(certificate) {
  const { is_next, active_from, subject, issuer, not_before, not_after, fingerprint } = certificate;
  const state = daysLeft(not_after) < 0 ? "expired" : is_next ? "pending" : "active";
  const rollover = h("a", { href: "#/rollover" }, "rollover");
  return h(
    "div",
    { class: "inset stack" },
    h("div", { class: "heading" }, h("h3", {}, is_next ? "Next certificate " : "Certificate ", badge(state)), downloadLink(fingerprint, "Download")),
    facts([
      ["Used for", certificate.usage],
      ["Subject", subject],
      ["Issuer", issuer === subject ? "Self-signed" : issuer],
      ["Valid", `${day(not_before)} to ${day(not_after)}; it ${expiry(not_after)}`],
      ["Signs from", is_next && (active_from ? dateAndTime(active_from) : h("p", {}, "No single date. A ", rollover, " starts it for each partner."))],
      ["SHA-256", fingerprintText(fingerprint)],
    ]),
  );
}

/** @type {(profile: Profile) => HTMLElement} */
function profileCard(profile) {
  const missing = "There is no key for all partners under this name. A partner may have one of its own, which Certificates lists.";
  return card(
    profile.name,
    facts([
      ["AS2 name", h("code", {}, profile.name)],
      ["URL", address(profile)],
      ["Security", demands(profile)],
    ]),
    profile.certificates.length ? profile.certificates.map(certificateBox) : h("p", { class: "caution" }, missing),
    h("details", {}, h("summary", {}, "Text to send to a partner"), letterBox(letterOf(profile))),
  );
}

/** @returns {Promise<HTMLElement>} */
export async function profile() {
  /** @type {{profiles: Profile[]}} */
  const { profiles } = await get("api/profile");
  const mayChange = may("roll_over") && profiles.length > 0;
  const keys = h("a", { href: "#/certificates?kind=ours" }, "Certificates");

  return h(
    "div",
    { class: "stack" },
    heading("Our profile", mayChange && profiles.length > 0 && h("a", { class: "button", href: "#/rollover" }, "Change our certificate")),
    profiles.length ? profiles.map(profileCard) : empty("We have no AS2 name yet", may("change_partners") ? h("a", { href: "#/start" }, "Get started") : "It shows here once the agent has a key or a partner."),
    h("small", {}, "All our keys, with the old ones and those for a single partner, are under ", keys, ". No private key can be read here."),
  );
}
