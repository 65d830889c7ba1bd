// The dialog that holds a partner's sends.

import { change, path } from "./api.js";
import { h, toast } from "./dom.js";
import { ZONE } from "./format.js";
import { FieldError, field, formWith } from "./forms.js";
import { recipientFields } from "./recipient.js";

/** @import {Hold} from "./api.js" */

/** @typedef {{from: string, to: string}} Names */

/** @type {(time: string) => string} */
function asLocalInput(time) {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** @type {(data: FormData) => URLSearchParams} */
function termsOf(data) {
  const typed = String(data.get("until"));
  const until = typed ? new Date(typed) : null;
  if (until && until.getTime() <= Date.now()) throw new FieldError("until", "this time has passed");
  return new URLSearchParams({ reason: String(data.get("reason")).trim(), until: until?.toISOString() ?? "" });
}

/**
 * Without `names`, it asks for the partner too. `present` is the hold that is to be changed.
 * @type {(names: ?Names, present: ?Hold, refresh: () => Promise<unknown>) => void}
 */
export function askForHold(names, present, refresh) {
  const recipient = names ? { fields: null, read: async () => names } : recipientFields({}, "What the partner sends to us still comes in.");
  const title = names ? `Hold sends to ${names.to}` : "Hold a partner's sends";
  const dialog = h("dialog", { class: "hold", "aria-label": title });

  /** @type {(data: FormData) => Promise<void>} */
  async function submit(data) {
    const { from, to } = await recipient.read(data);
    await change("PUT", `${path`api/pairs/${from}/${to}/hold`}?${termsOf(data)}`);
    dialog.close();
    toast(`Sends to ${to} are held.`);
    await refresh();
  }

  dialog.append(
    formWith(
      { label: "Hold", submit, cancel: () => dialog.close(), isGuarded: false, kind: "stack" },
      h("h2", {}, title),
      recipient.fields,
      field("Reason", h("input", { name: "reason", value: present?.reason, maxlength: 200 }), "Optional. Your colleagues see it beside the hold."),
      field(
        "Until",
        h("input", { name: "until", type: "datetime-local", value: present?.until && asLocalInput(present.until) }),
        `Optional, and as in ${ZONE}. Without it, the hold lasts until it is released.`,
      ),
    ),
  );
  dialog.addEventListener("close", () => dialog.remove());
  document.querySelector("main")?.append(dialog);
  dialog.showModal();
}
