// A text for a partner that the operator copies into a mail, and a certificate to attach.

import { button, h, toast } from "./dom.js";

/** @type {(area: HTMLTextAreaElement) => Promise<void>} */
async function copy(area) {
  area.select();
  // A page that is served over plain HTTP has no clipboard.
  const isCopied = await navigator.clipboard?.writeText(area.value).then(() => true, () => false);
  if (isCopied) toast("The text is copied.");
  else area.focus();
}

/** @type {(fingerprint: string, label?: string) => HTMLElement} */
export const downloadLink = (fingerprint, label = "Download the certificate") =>
  h("a", { class: "button", href: `api/keys/${fingerprint}`, download: true }, label);

/**
 * @param {{subject: string, text: string}} letter
 * @param {import("./dom.js").Child[]} actions
 * @returns {HTMLElement}
 */
export function letterBox({ subject, text }, ...actions) {
  const area = h("textarea", { class: "letter", readonly: true, rows: 14, "aria-label": "Text to send" }, text);
  const mail = `mailto:?subject=${encodeURIComponent(subject)}&body=${encodeURIComponent(text)}`;
  return h(
    "div",
    { class: "stack" },
    h("p", {}, h("span", { class: "quiet" }, "Subject: "), subject),
    area,
    h("div", { class: "actions" }, button("Copy the text", () => copy(area)), h("a", { class: "button", href: mail }, "Open as a mail"), ...actions),
  );
}
