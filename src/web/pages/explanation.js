// Why a message has failed: the sentence, whose side it is on, and the way to the cure.

import { may } from "./api.js";
import { h } from "./dom.js";
import { named } from "./format.js";

/** @import {Message} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {{kind: string, sentence: string, side: "ours" | "partner" | "network" | "either", advice: string,
 *   cure: ?string, on_the_web: ?string}} Explanation
 * @typedef {{sentence: string, advice: string, subject: string, body: string}} ForPartner
 * @typedef {{us: string, name: string}} PartnerNames
 * @typedef {{label: string, href: string}} Destination
 */

const SIDES = {
  ours: "Our side",
  partner: "Their side",
  network: "The network",
  either: "Either side",
};

/**
 * The control of the partner's form that cures each kind of failure.
 * @type {Record<string, string>}
 */
const CONTROLS = {
  unknown_host: "url",
  wrong_scheme: "url",
  http_redirect: "url",
  http_not_found: "url",
  web_page: "url",
  not_sending: "url",
  tls_other_name: "url",
  tls_untrusted: "sending.tls_certificates",
  sftp_wrong_port: "url",
  sftp_no_folder: "url",
  sftp_denied: "url",
  sftp_login: "sending.password",
  sftp_vanished: "sending.sftp_direct",
  ssh_host_key_missing: "sending.ssh_host_keys",
  ssh_host_key_changed: "sending.ssh_host_keys",
  http_login: "sending.user",
  no_token: "sending.oauth_url",
  http_too_large: "sending.compress",
  http_too_many: "sending.rate",
  no_answer: "sending.first_receive_timeout",
  receipt_unsigned: "sending.receipt",
  partner_demands_security: "sending.sign",
  partner_cannot_decompress: "sending.compress",
  partner_lacks_receipt_form: "sending.digest",
  address_not_allowed: "receiving.allow_from",
  too_large: "receiving.max_size",
};

/** @type {(explanation: Explanation) => HTMLElement} */
export const sideTag = ({ side }) => h("span", { class: "side" }, SIDES[side]);

/**
 * The sentence and its side, for a row of a list.
 * @type {(message: {explanation: ?Explanation}) => Child}
 */
export const why = ({ explanation }) => explanation && h("span", { class: "why" }, explanation.sentence, " ", sideTag(explanation));

/** @type {(message: Message) => PartnerNames} */
export const namesOf = ({ direction, from, to }) => (direction === "out" ? { us: from, name: to } : { us: to, name: from });

/** @type {(page: string, query: Record<string, string>) => string} */
const address = (page, query) => `#/${page}?${new URLSearchParams(query)}`;

/** @type {(names: PartnerNames) => string} */
export const partnerPage = (names) => address("partners/show", names);

/**
 * The page that has the cure. There is none for a cure that is an action on the message.
 * @type {(cure: ?string, names: PartnerNames, kind?: string) => ?Destination}
 */
export function curePage(cure, names, kind = "") {
  const mayChange = may("change_partners");
  const page = partnerPage(names);
  const control = cure === "partner_certificate" ? "certificate" : named(CONTROLS, kind);
  const form = address("partners/edit", control ? { ...names, at: control } : names);

  switch (cure) {
    case "partner_certificate":
      return mayChange ? { label: "Add their certificate", href: form } : { label: "See their certificates", href: page };
    case "partner_settings":
      return mayChange ? { label: "Change their settings", href: form } : { label: "See their settings", href: page };
    case "test_partner":
      return may("act") ? { label: "Test the connection", href: address("partners/show", { ...names, at: "test" }) } : { label: "See the partner", href: page };
    case "add_partner":
      return mayChange ? { label: "Add this partner", href: address("partners/new", { name: names.name, as: names.us }) } : null;
    case "our_profile":
      return { label: "Our name and certificate", href: "#/profile" };
    case "documents":
      return { label: "See the documents", href: address("documents", { partner: names.name }) };
    case "health":
      return { label: "See the agent's health", href: "#/" };
    default:
      return null;
  }
}

/**
 * A button that leads to the cure, if that is on another page.
 * @type {(message: Message, kind?: string) => HTMLElement | false}
 */
export function cureLink(message, kind = "") {
  const cure = message.explanation?.cure ?? null;
  const page = curePage(cure, namesOf(message), message.explanation?.kind);
  if (page === null) return false;

  const href = cure === "documents" ? address("documents", { message: String(message.id) }) : page.href;
  return h("a", { class: `button ${kind}`, href }, page.label);
}
