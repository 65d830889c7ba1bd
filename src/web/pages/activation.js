// Changing the date from which we encrypt for a partner's certificate.

import { change, may, path } from "./api.js";
import { h, toast } from "./dom.js";
import { askInDialog, chosenDate, dateChoice, morningIn } from "./form-dialog.js";

/** @typedef {Pick<import("./api.js").Key, "from" | "to" | "fingerprint" | "subject" | "state" | "active_from">} Dated */

const CHOICES = [
  { value: "now", label: "At once" },
  { value: "date", label: "On a date" },
  { value: "never", label: "Not until I say so" },
];

/** @type {(key: import("./api.js").Key) => boolean} */
export const canChangeActivation = (key) => may("change_partners") && key.usage === "J" && ["active", "pending"].includes(key.state);

/**
 * Asks for the new date and saves it. It gives whether something was saved.
 * @type {(key: Dated) => Promise<boolean>}
 */
export async function changeActivation(key) {
  const { from, to, fingerprint } = key;
  /** @type {(data: FormData) => Promise<boolean>} */
  const submit = async (data) => {
    await change("PUT", path`api/pairs/${from}/${to}/keys/${fingerprint}/activation`, { activate: chosenDate(data) });
    return true;
  };
  const chosen = key.active_from ? "date" : key.state === "active" ? "now" : "never";

  const isSaved = await askInDialog(
    { title: "When does this certificate start?", label: "Save the date", submit },
    h("p", {}, `From then on we encrypt for ${key.subject}. We accept its signatures before that, too.`),
    dateChoice(CHOICES, chosen, key.active_from ? new Date(key.active_from) : morningIn(7)),
  );
  if (isSaved) toast("The date is saved.");
  return Boolean(isSaved);
}
