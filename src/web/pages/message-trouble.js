// The top of a message's page: the plain sentence, the cure, the mail for the partner, and the details, folded.

import { may } from "./api.js";
import { button, h, toast } from "./dom.js";
import { cureLink, namesOf, partnerPage, sideTag } from "./explanation.js";
import { holdEnd, moment } from "./format.js";
import { putToRest } from "./message-actions.js";
import { deed, logEntry } from "./message-timeline.js";

/** @import {Details} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Explanation, ForPartner} from "./explanation.js" */

const MAIL_ADDRESS = /[\w.%+'-]+@[a-z\d-]+(\.[a-z\d-]+)+/gi;
/** These cures are on a partner's pages. */
const NEED_PARTNER = ["partner_certificate", "partner_settings", "test_partner"];

/** @type {(mail: ForPartner, contact: ?string) => string} */
function mailto({ subject, body }, contact) {
  const addresses = (contact?.match(MAIL_ADDRESS) ?? []).map((address) => encodeURIComponent(address).replace("%40", "@"));
  const lines = body.replaceAll("\n", "\r\n");
  return `mailto:${addresses.join(",")}?subject=${encodeURIComponent(subject)}&body=${encodeURIComponent(lines)}`;
}

/**
 * A console on plain HTTP has no clipboard, so there the text is selected for the keyboard.
 * @type {(text: HTMLElement) => Promise<void>}
 */
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text.textContent ?? "");
    toast("The mail is copied.");
  } catch {
    text.closest("details")?.setAttribute("open", "");
    getSelection()?.selectAllChildren(text);
    toast("The mail is selected. Press Ctrl+C or ⌘C to copy it.");
  }
}

/** @type {(message: Details) => {buttons: HTMLElement[], preview: Child}} */
function forPartner({ for_partner: mail, partner_contact: contact }) {
  if (!mail) return { buttons: [], preview: null };

  const text = h("pre", { class: "mail" }, `Subject: ${mail.subject}\n\n${mail.body}`);
  return {
    buttons: [h("a", { class: "button", href: mailto(mail, contact) }, "Mail the partner"), button("Copy the mail", () => copy(text))],
    preview: h("details", {}, h("summary", {}, "The mail for the partner"), contact && h("p", { class: "quiet" }, `Their contact: ${contact}`), text),
  };
}

/** @type {(message: Details) => Child} */
function details({ error, error_code, warning }) {
  if (!error) return null;
  return h("details", {}, h("summary", {}, "Details"), logEntry(`${error} (error ${error_code})`), warning && logEntry(warning));
}

/** @type {(message: Details, explanation: Explanation, cures: HTMLElement[]) => HTMLElement} */
function explained(message, explanation, cures) {
  const rest = putToRest(message);
  const isSettled = message.replaced_by !== null || message.delivered_as !== null || rest?.outcome === "replayed";
  const isGrave = ["failed", "rejected"].includes(message.state) || ["ack_rejected", "bad_envelope"].includes(explanation.kind);
  const tone = rest || isSettled ? "" : isGrave ? "bad" : "warn";

  const delivery = message.delivered_as !== null && h("a", { href: `#/messages/${message.delivered_as}` }, `message ${message.delivered_as}`);
  const canCure = !isSettled && (message.has_partner || !NEED_PARTNER.includes(explanation.cure ?? ""));
  const mail = isSettled ? { buttons: [], preview: null } : forPartner(message);
  const link = canCure && cureLink(message);
  // The first step comes first: the page with the cure, else a word with the partner, else trying again.
  const buttons = link ? [link, ...mail.buttons, ...cures] : [...mail.buttons, ...cures];
  buttons[0]?.classList.add("primary");

  return h(
    "section",
    { class: `card trouble ${tone}`, "aria-labelledby": "sentence" },
    h("div", { class: "opening" }, h("h2", { id: "sentence" }, explanation.sentence), sideTag(explanation)),
    delivery && h("p", {}, "It has been delivered since, as ", delivery, "."),
    (!isSettled || message.replaced_by !== null) && h("p", {}, explanation.advice),
    canCure && may("act") && explanation.on_the_web && h("p", { class: "quiet" }, explanation.on_the_web),
    rest && h("p", { class: "quiet" }, `${deed(rest)}, `, moment(rest.began), "."),
    buttons.length > 0 && h("div", { class: "actions" }, buttons),
    mail.preview,
    details(message),
  );
}

/** @type {(message: Details) => Child} */
function waiting(message) {
  const { hold, paused_until } = message;
  const partner = h("a", { href: partnerPage(namesOf(message)) }, message.to);
  if (hold) {
    const why = hold.reason && ` The reason: ${hold.reason}`;
    return notice("Sends to this partner are held", h("p", {}, "Sends to ", partner, " wait ", holdEnd(hold), ".", why));
  }
  return paused_until && notice("The partner is in its maintenance window", h("p", {}, "Sends to ", partner, " wait until ", moment(paused_until), "."));
}

/** @type {(title: string, body: Child) => HTMLElement} */
const notice = (title, body) => h("section", { class: "card trouble warn" }, h("h2", {}, title), body);

/**
 * `cures` are the buttons that take the message again.
 * @type {(message: Details, cures: HTMLElement[]) => Child}
 */
export function trouble(message, cures) {
  const { explanation, error, warning } = message;
  return [
    /** @type {HTMLElement | null} */ (waiting(message)),
    explanation && explained(message, explanation, cures),
    !error && warning && notice("Warning", logEntry(warning)),
  ];
}
