// Forms: a field with its line of help, an error at the field that caused it, and the guard for unsaved changes.

import { h, reason, show } from "./dom.js";
import { markEdited, markSaved } from "./unsaved.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} Control
 */

const CONTROLS = "input, select, textarea";

/** What is wrong with one field. The agent's refusals have a `field` too, where it knows one. */
export class FieldError extends Error {
  /**
   * @param {string} field The name of the control.
   * @param {string} text
   */
  constructor(field, text) {
    super(text);
    this.field = field;
  }
}

/** @type {(text: string) => string} */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");

let lastId = 0;

/** @type {(box: Element) => Control[]} */
const controlsIn = (box) => /** @type {Control[]} */ (box.matches(CONTROLS) ? [box] : [...box.querySelectorAll(CONTROLS)]);

/**
 * The line of help and the place for an error, both of which a screen reader reads with the control.
 * @type {(control: Element, help: Child) => Child[]}
 */
function notes(control, help) {
  const id = `field-${++lastId}`;
  for (const each of controlsIn(control)) each.setAttribute("aria-describedby", `${id}-error ${id}-help`);
  return [h("p", { class: "problem", id: `${id}-error` }), h("small", { id: `${id}-help` }, help)];
}

/** @type {(label: string, control: HTMLElement, help?: Child) => HTMLElement} */
export const field = (label, control, help) => h("div", { class: "field" }, h("label", {}, label, control), ...notes(control, help));

/**
 * A field of several controls, each with a label of its own.
 * @type {(label: string, controls: HTMLElement, help?: Child) => HTMLElement}
 */
export const fieldGroup = (label, controls, help) => h("fieldset", { class: "field" }, h("legend", {}, label), controls, ...notes(controls, help));

/** @type {(label: string, attributes: import("./dom.js").Attributes) => HTMLElement} */
export const checkbox = (label, attributes) => h("label", { class: "tick" }, h("input", { type: "checkbox", ...attributes }), label);

/** @type {(control: Element) => Element | null | undefined} */
const errorPlace = (control) => control.closest(".field")?.querySelector(":scope > .problem");

/** @type {(control: Element) => void} */
function clearError(control) {
  const box = control.closest(".field");
  for (const each of box ? controlsIn(box) : []) each.ariaInvalid = null;
  errorPlace(control)?.replaceChildren();
}

/** @type {(control: Element, text: string) => void} */
function markError(control, text) {
  control.ariaInvalid = "true";
  errorPlace(control)?.replaceChildren(h("span", {}, sentence(text)));
  for (let fold = control.closest("details"); fold; fold = fold.parentElement?.closest("details") ?? null) fold.open = true;
}

/** @type {(element: HTMLElement) => void} */
function bringIntoView(element) {
  element.focus({ preventScroll: true });
  (element.closest(".field") ?? element).scrollIntoView({ block: "center" });
}

/**
 * The agent starts a complaint with the field's name, which a reader at the field has no use for.
 * @type {(text: string, name: string) => string}
 */
const withoutName = (text, name) => (text.startsWith(`${name}: `) ? text.slice(name.length + 2) : text);

/**
 * Shows an error at its field, or above the buttons if it names none of this form's.
 * @type {(form: HTMLFormElement, error: unknown) => void}
 */
export function showError(form, error) {
  const name = error instanceof Error && "field" in error ? error.field : null;
  const control = controlsIn(form).find((each) => each.name === name && errorPlace(each) && !each.closest("[hidden]"));
  if (control) {
    markError(control, withoutName(reason(error), control.name));
    return bringIntoView(control);
  }

  const general = /** @type {HTMLElement} */ (form.querySelector(":scope > .problem"));
  show(general, sentence(reason(error)));
  general.scrollIntoView({ block: "center" });
}

/**
 * Marks every control that the browser itself finds wrong, and goes to the first.
 * @type {(form: HTMLFormElement) => boolean}
 */
function passesBrowserChecks(form) {
  const wrong = controlsIn(form).filter((control) => control.willValidate && !control.validity.valid);
  for (const control of wrong) markError(control, control.validity.valueMissing ? "This is needed" : control.validationMessage);
  if (wrong.length === 0) return true;

  bringIntoView(wrong[0]);
  if (!errorPlace(wrong[0])) wrong[0].reportValidity();
  return false;
}

/**
 * @typedef {object} FormOptions
 * @property {string} label Of the button that submits.
 * @property {(data: FormData, form: HTMLFormElement) => Promise<unknown>} submit It may go to another page as its last step.
 *   If it gives `false`, the form still counts as unsaved.
 * @property {?(() => unknown)} [cancel] What Cancel does, which is to go back. Null leaves the button out.
 * @property {boolean} [isGuarded] False for a form whose input is not worth a question.
 * @property {string} [kind] Its classes.
 */

/** @type {(options: FormOptions, ...fields: Child[]) => HTMLFormElement} */
export function formWith({ label, submit, cancel = () => history.back(), isGuarded = true, kind = "card form" }, ...fields) {
  const general = h("p", { class: "problem", role: "alert" });
  const send = h("button", { class: "primary" }, label);
  const actions = h("div", { class: "actions" }, send, cancel && h("button", { type: "button", click: cancel }, "Cancel"));
  const element = h("form", { class: kind, novalidate: true }, ...fields, general, actions);

  element.addEventListener("input", (event) => {
    if (isGuarded) markEdited(element);
    if (event.target instanceof Element) clearError(event.target);
  });

  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (send.ariaBusy) return;
    show(general);
    controlsIn(element).forEach(clearError);
    if (!passesBrowserChecks(element)) return;

    send.ariaBusy = "true";
    try {
      const outcome = await submit(new FormData(element), element);
      if (outcome !== false) markSaved(element);
    } catch (error) {
      showError(element, error);
    }
    send.ariaBusy = null;
  });
  return element;
}

/** @type {(label: string, submit: FormOptions["submit"], ...fields: Child[]) => HTMLFormElement} */
export const form = (label, submit, ...fields) => formWith({ label, submit }, ...fields);

/**
 * A small file's bytes in base64, as the API takes certificates.
 * @type {(data: FormData, name: string) => Promise<?string>}
 */
export async function uploaded(data, name) {
  const LARGEST = 1 << 20;
  const file = data.get(name);
  if (!(file instanceof File) || !file.name) return null;
  if (file.size === 0) throw new FieldError(name, `the file ${file.name} is empty`);
  if (file.size > LARGEST) throw new FieldError(name, `the file ${file.name} is too large for a certificate`);

  const bytes = new Uint8Array(await file.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}
