// The portal's step in which a new partner enters its details, and waits for our approval.

import { facts, h } from "./dom.js";
import { field, formWith } from "./forms.js";
import { certificateRows, tag } from "./onboarding.js";
import { certificateInput, change, chosenCertificate, step } from "./portal-api.js";

/** @import {Entry, Page} from "./portal-api.js" */

const HEAD = { number: 2, title: "Tell us about your AS2 system" };

/** @type {(data: FormData) => Promise<void>} */
async function send(data) {
  const certificate = await chosenCertificate(data);
  await change("entry", { as2_name: data.get("as2_name"), url: data.get("url"), contact: data.get("contact"), certificate });
}

/** @type {(name: string, entry: ?Entry) => HTMLElement} */
function entryForm(name, entry) {
  const exact = { required: true, autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return formWith(
    { label: "Send for approval", submit: send, cancel: null, kind: "stack" },
    field(
      "Your AS2 name",
      h("input", { ...exact, name: "as2_name", maxlength: 128, value: entry?.as2_name ?? name }),
      "Exactly as your system sends it in AS2-From. Some products call it the AS2 identifier.",
    ),
    field(
      "Your AS2 URL",
      h("input", { ...exact, name: "url", type: "url", maxlength: 500, value: entry?.url, placeholder: "https://" }),
      "Where we send our messages. We do not call it before we have approved it.",
    ),
    field("Your certificate", certificateInput(), "The public certificate that you sign and decrypt with, as a .cer, .crt, .pem or .p7b file."),
    field(
      "Your contact",
      h("input", { name: "contact", required: true, maxlength: 200, value: entry?.contact }),
      "Whom we ask if something fails: a name, with a mail address or a phone number.",
    ),
  );
}

/** @type {(page: Pick<Page, "name" | "state" | "entry" | "reason">) => HTMLElement | false} */
export function entryStep({ name, state, entry, reason }) {
  if (state === "approved") return false;
  if (state === "waiting" && entry) {
    return step(
      { ...HEAD, state: tag("warn", "Waiting for our approval") },
      h("p", { role: "status" }, "Thank you. One of us now checks these details, and may call you to compare the fingerprint. You can close this page, and come back by the same link."),
      facts([["AS2 name", entry.as2_name], ["URL", entry.url], ["Contact", entry.contact], ...certificateRows(entry.certificate)]),
      h("small", {}, "If something here is wrong, write to whoever sent you the link. They can hand the form back to you."),
    );
  }

  const isDeclined = state === "declined";
  return step(
    { ...HEAD, state: isDeclined && tag("bad", "Not approved") },
    isDeclined && h("div", { class: "outcome bad", role: "status" }, h("strong", {}, "We could not approve your details. Please correct them."), reason && h("p", {}, reason)),
    entryForm(name, entry),
  );
}
