// What the login page and the account page share: requests that carry a password, and setting up a second factor.

import { button, field, h, reason, show } from "./dom.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {{name: string, password: string}} Credentials
 * @typedef {{secret: string, url: string, qr: string[], replaces: boolean}} Offer
 */

/** The agent's own words, and the step that the login still needs, if that is why. */
export class Refusal extends Error {
  /** @param {{error: string, needs?: string}} problem */
  constructor({ error, needs }) {
    super(error);
    this.needs = needs;
  }
}

/**
 * Unlike a call of api.js, it stays on the page when the answer is 401.
 * @param {string} method
 * @param {string} url
 * @param {object} [data]
 * @returns {Promise<any>}
 */
export async function ask(method, url, data) {
  const request = { method, headers: { "Content-Type": "application/json" }, body: data && JSON.stringify(data) };
  const answer = await fetch(url, request).catch(() => null);
  if (!answer) throw new Error("the agent does not answer");
  if (!answer.ok) throw new Refusal(await answer.json().catch(() => ({ error: `HTTP ${answer.status}` })));
  return answer.json();
}

/**
 * Shows one step in place of the last, with the keyboard in its first field.
 * @type {(box: Element, ...content: Child[]) => void}
 */
export function showStep(box, ...content) {
  box.replaceChildren(h("div", { class: "stack" }, ...content));
  /** @type {HTMLElement | null} */ (box.querySelector("input") ?? box.querySelector("button"))?.focus();
}

/**
 * A form with one button, and a place for the agent's refusal.
 * @type {(label: string, submit: (values: Record<string, string>) => Promise<unknown>, ...fields: Child[]) => HTMLFormElement}
 */
export function stepForm(label, submit, ...fields) {
  const problem = h("p", { class: "problem", role: "alert" });
  const send = h("button", { class: "primary" }, label);
  const element = h("form", { class: "stack", method: "post" }, ...fields, problem, send);

  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (send.ariaBusy) return;
    send.ariaBusy = "true";
    show(problem);

    const values = /** @type {Record<string, string>} */ (Object.fromEntries(new FormData(element)));
    await submit(values).catch((error) => show(problem, reason(error)));
    send.ariaBusy = null;
  });
  return element;
}

/** @returns {HTMLElement} */
export const passwordField = () => field("Password", h("input", { name: "password", type: "password", autocomplete: "current-password", required: true }));

/** @type {(label: string, name: string, hint?: string) => HTMLElement} */
export const codeField = (label, name, hint) =>
  field(label, h("input", { name, autocomplete: "one-time-code", autocapitalize: "none", spellcheck: "false", required: true }), hint);

/**
 * Black on white in either theme, with the margin that scanners need.
 * @param {string[]} rows A 1 is a dark module.
 * @returns {HTMLCanvasElement}
 */
function qrCode(rows) {
  const MARGIN = 4;
  const PIXELS = 4;
  const side = (rows.length + 2 * MARGIN) * PIXELS;
  const canvas = h("canvas", { class: "qr", width: side, height: side, role: "img", "aria-label": "QR code of the key" });

  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, side, side);
  pen.fillStyle = "#000";
  for (const [y, row] of rows.entries()) {
    for (const [x, module] of [...row].entries()) {
      if (module === "1") pen.fillRect((x + MARGIN) * PIXELS, (y + MARGIN) * PIXELS, PIXELS, PIXELS);
    }
  }
  return canvas;
}

/** @type {(box: Element, codes: string[]) => void} */
function showRecoveryCodes(box, codes) {
  showStep(
    box,
    h("h2", {}, "Save your recovery codes"),
    h("p", {}, "If you lose your phone, each of these logs you in once, with your password. They will not be shown again."),
    h("pre", { class: "codes" }, codes.join("\n")),
    button("I have saved them", () => location.reload(), "primary"),
  );
}

/**
 * Leads through setting up a second factor. It ends with a new login.
 * @type {(box: Element, credentials: Credentials) => Promise<void>}
 */
export async function enrol(box, credentials) {
  /** @type {Offer} */
  const { secret, qr, replaces } = await ask("POST", "api/login/totp", credentials);
  /** @type {(values: Record<string, string>) => Promise<void>} */
  const confirm = async (values) => {
    const enrolled = await ask("PUT", "api/login/totp", { ...credentials, ...values, secret });
    showRecoveryCodes(box, enrolled.recovery_codes);
  };

  showStep(
    box,
    h("h2", {}, "Set up a second factor"),
    h("p", {}, "Scan this with an authenticator app, or type the key into it."),
    qrCode(qr),
    h("pre", { class: "codes" }, secret.replace(/.{4}(?=.)/g, "$& ")),
    stepForm(
      "Confirm",
      confirm,
      codeField("Code from the app", "code"),
      replaces && codeField("Code of your present second factor", "current_code", "A recovery code will do."),
    ),
  );
}
