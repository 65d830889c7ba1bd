// What the partners' portal and the Invitations page both show: certificates to compare, and text to copy.

import { button, h, toast } from "./dom.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {{subject: string, issuer: string, fingerprint: string, not_before: string, not_after: string}} CertificateFacts
 */

/** @type {(time: string) => string} */
export const date = (time) => new Date(time).toLocaleDateString([], { dateStyle: "medium" });

/** @type {(time: string) => HTMLElement} */
export const dateAndTime = (time) =>
  h("time", { datetime: time }, new Date(time).toLocaleString([], { year: "numeric", month: "short", day: "numeric", hour: "numeric", minute: "2-digit", timeZoneName: "short" }));

/**
 * In groups that can be read out on the phone.
 * @type {(hex: string) => HTMLElement}
 */
export const fingerprint = (hex) => h("code", { class: "fingerprint" }, (hex.match(/.{8}/g) ?? []).map((group) => h("span", {}, group)));

/** @type {(certificate: CertificateFacts) => [string, Child][]} */
export const certificateRows = (certificate) => [
  ["Certificate", certificate.subject],
  ["Issued by", certificate.issuer !== certificate.subject && certificate.issuer],
  ["Valid", `${date(certificate.not_before)} to ${date(certificate.not_after)}`],
  ["SHA-256", fingerprint(certificate.fingerprint)],
];

/**
 * A page that has come by plain HTTP has no clipboard, so there the text is selected instead.
 * @type {(what: string, text: string, kind?: string) => HTMLElement}
 */
export function copyable(what, text, kind = "") {
  const shown = h("code", {}, text);
  const copy = button("Copy", async () => {
    getSelection()?.selectAllChildren(shown);
    try {
      await navigator.clipboard.writeText(text);
      toast(`The ${what} is copied.`);
    } catch {
      toast(`The ${what} is selected. Copy it with your keyboard.`);
    }
  });
  copy.ariaLabel = `Copy the ${what}`;
  return h("span", { class: `copyable ${kind}` }, shown, copy);
}

/** @type {(tone: string, text: string) => HTMLElement} */
export const tag = (tone, text) => h("span", { class: `badge ${tone}` }, text);

/**
 * A box that is drawn again only when its data has changed, so that a refresh leaves a form in it alone.
 * @template T
 * @param {(data: T) => Node | false | null} draw
 * @returns {{box: HTMLElement, update: (data: T) => void}}
 */
export function section(draw) {
  const box = h("div");
  let drawn = "";

  /** @param {T} data */
  const update = (data) => {
    const fresh = JSON.stringify([data]);
    if (fresh === drawn) return;
    drawn = fresh;

    const controls = () => [...box.querySelectorAll("button")];
    const focused = controls().find((control) => control === document.activeElement)?.textContent;
    const content = draw(data);
    box.replaceChildren(...(content ? [content] : []));
    controls().find((control) => control.textContent === focused)?.focus({ preventScroll: true });
  };
  return { box, update };
}
