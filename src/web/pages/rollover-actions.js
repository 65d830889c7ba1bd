// What an admin can do to a rollover: start it, move its date, act on one partner, finish it and call it off.

import { change, get, path } from "./api.js";
import { button, h, select } from "./dom.js";
import { askInDialog, chosenDate, dateChoice, dateField, morningIn, openDialog } from "./form-dialog.js";
import { counted, day } from "./format.js";
import { checkbox, field, formWith } from "./forms.js";
import { downloadLink, letterBox } from "./letter.js";

/**
 * @typedef {import("./rollover.js").Rollover} Rollover
 * @typedef {import("./rollover.js").Row} Row
 * @typedef {import("./profile.js").Profile} Profile
 * @typedef {{note: string, warnings: string[]}} Outcome
 */

const USUAL_NOTICE_DAYS = 30;
const NO_MAIL = "The agent has no mail server, so you must tell the partners yourself.";

/**
 * A month from now, or sooner if the present certificate does not last that long.
 * @type {(profile: Profile) => Date}
 */
function usualDate({ certificates }) {
  const ends = certificates.filter(({ is_next }) => !is_next).map(({ not_after }) => Date.parse(not_after));
  const daysLeft = Math.floor((Math.min(...ends) - Date.now()) / 86_400_000);
  return morningIn(Math.max(1, Math.min(USUAL_NOTICE_DAYS, daysLeft - 2)));
}

/** @type {(profile: Profile, onStarted: (outcome: Outcome) => Promise<unknown>) => HTMLElement} */
export function startForm(profile, onStarted) {
  const loaded = profile.certificates.filter(({ is_next }) => is_next);
  const keys = [
    ...loaded.map(({ fingerprint, subject, not_after }) => [fingerprint, `${subject}, valid until ${day(not_after)} (${fingerprint.slice(0, 8)})`]),
    ["", "Make a new self-signed one, like the present one"],
  ];
  /** @type {(data: FormData) => Promise<unknown>} */
  const submit = async (data) => {
    const request = { activate: chosenDate(data), fingerprint: data.get("fingerprint") || null };
    return onStarted(await change("POST", path`api/rollovers/${profile.name}`, request));
  };

  return formWith(
    { label: "Start, and tell the partners", submit, cancel: null, isGuarded: false },
    h("h2", { class: "plain" }, `Change the certificate of ${profile.name}`),
    h(
      "ol",
      { class: "steps-ahead" },
      h("li", {}, "Each partner gets the new certificate now: by CEM if its software has that, and else by a mail to its contact."),
      h("li", {}, "Both keys decrypt throughout, so a partner can change when it likes."),
      h("li", {}, "The new key signs only for partners that are known to have it. The others stay on the old key, and this page names them."),
    ),
    field("New certificate", select({ name: "fingerprint" }, keys), "One from a certificate authority is offered here once it is loaded into the agent as pending."),
    dateField("Date of the change", usualDate(profile), "Partners are asked to have it installed by then."),
  );
}

/** @type {(rollover: Rollover) => Promise<?Outcome>} */
export function moveDate(rollover) {
  /** @type {(data: FormData) => Promise<Outcome>} */
  const submit = (data) => change("PATCH", path`api/rollovers/${rollover.as}`, { activate: chosenDate(data) });
  return askInDialog(
    { title: "Move the date", label: "Move the date", submit },
    h("p", {}, rollover.has_mail_server ? "Partners that are still waiting get a mail with the new date." : NO_MAIL),
    h("p", {}, "Those with a date of their own keep it, and those on the new key stay on it."),
    dateField("New date", new Date(rollover.activate)),
  );
}

/** @type {(rollover: Rollover) => Promise<?Outcome>} */
export function remindAll(rollover) {
  const submit = () => change("POST", path`api/rollovers/${rollover.as}/remind`);
  return askInDialog(
    { title: "Tell them again?", label: "Tell them again", submit },
    h("p", {}, "Each partner that has not answered gets our offer or our mail once more."),
  );
}

/** @type {(rollover: Rollover) => Promise<?Outcome>} */
export function finish(rollover) {
  const behind = rollover.counts.partners - rollover.counts.signing;
  /** @type {(data: FormData) => Promise<Outcome>} */
  const submit = (data) => change("POST", path`api/rollovers/${rollover.as}/finish?force=${String(data.has("force"))}`);
  const risk = `The old key still signs for ${counted(behind, "partner")}. One that lacks the new certificate will refuse our messages and receipts.`;

  return askInDialog(
    { title: "Finish the rollover?", label: "Finish the rollover", submit },
    h("p", {}, "The new key becomes ours for all partners, also for those that are added later. The old one goes on decrypting. This cannot be undone."),
    behind > 0 && [h("p", { class: "caution" }, risk), checkbox("Change their key all the same", { name: "force", required: true })],
  );
}

/** @type {(rollover: Rollover) => Promise<?Outcome>} */
export function callOff(rollover) {
  const { signing } = rollover.counts;
  /** @type {(data: FormData) => Promise<Outcome>} */
  const submit = (data) => change("DELETE", path`api/rollovers/${rollover.as}?force=${String(data.has("force"))}`);
  const staying = `The new key signs for ${counted(signing, "partner")} already. That stays so, since a partner may have dropped the old certificate.`;

  return askInDialog(
    { title: "Call the change off?", label: "Call it off", submit },
    h("p", {}, "The old key goes on signing, and the new key goes on decrypting."),
    h("p", {}, rollover.has_mail_server ? "Partners that were told get a mail that says so, if we have their address." : NO_MAIL),
    signing > 0 && [h("p", { class: "caution" }, staying), checkbox("Take those back to the old key too", { name: "force" })],
  );
}

/** @type {(row: Row, wanted: object) => Promise<Outcome>} */
export const changePartner = (row, wanted) => change("PATCH", path`api/rollovers/${row.as}/partners/${row.partner}`, wanted);

/** @type {(rollover: Rollover, row: Row) => Promise<?Outcome>} */
export function changePartnersDate(rollover, row) {
  const choices = [
    { value: "common", label: `With the others, on ${day(rollover.activate)}` },
    { value: "date", label: "On a date of its own" },
    { value: "now", label: "At once" },
    { value: "never", label: "Hold it back on the old key" },
  ];
  const chosen = !row.activate ? "never" : row.has_own_date ? "date" : "common";
  const consequence = row.signs_with === "new"
    ? h("p", { class: "caution" }, "The new key signs for it now. A date that is still to come takes it back to the old key until then.")
    : h("p", {}, "The new key signs from this date, but only once the partner is known to have the certificate.");

  /** @type {(data: FormData) => Promise<Outcome>} */
  const submit = (data) => changePartner(row, { activate: chosenDate(data) });
  return askInDialog(
    { title: `When does ${row.partner} change?`, label: "Save the date", submit },
    consequence,
    dateChoice(choices, chosen, new Date(row.activate ?? rollover.activate)),
  );
}

/** @type {(row: Row) => Promise<?Outcome>} */
export function markAccepted(row) {
  const choices = [
    { value: "keep", label: "It holds both certificates: sign with the new key from its date" },
    { value: "now", label: "It has replaced the old one: sign with the new key at once" },
  ];
  /** @type {(data: FormData) => Promise<Outcome>} */
  const submit = (data) => changePartner(row, { mark: "accepted", activate: data.get("when") === "now" ? "now" : null });
  return askInDialog(
    { title: `${row.partner} has the new certificate`, label: "Save", submit },
    h("p", {}, "Note this only when the partner has told you so. If it is wrong, the partner will refuse our messages."),
    dateChoice(choices, "keep", new Date()),
  );
}

/**
 * Shows the text to send by hand. With `row`, an admin can note that it has been sent.
 * @type {(rollover: Rollover, row?: Row) => Promise<?Outcome>}
 */
export async function showLetter(rollover, row) {
  const query = row ? `?${new URLSearchParams({ partner: row.partner })}` : "";
  const letter = await get(path`api/rollovers/${rollover.as}/letter` + query);
  /** @type {?Outcome} */
  let outcome = null;

  await openDialog(row ? `Text for ${row.partner}` : "Text for a partner", (close) => {
    const noteSent = async () => {
      outcome = row ? await changePartner(row, { mark: "told" }) : null;
      close();
    };
    return [
      h("p", {}, "Send this with the certificate attached.", row?.contact && ` Its contact is ${row.contact}.`),
      letterBox(letter, downloadLink(rollover.fingerprint)),
      h("div", { class: "actions" }, row && button("I have sent it", noteSent, "primary"), button("Close", close)),
    ];
  });
  return outcome;
}
