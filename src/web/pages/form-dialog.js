// A question or a small form over the page, and the control for a date and time.

import { h } from "./dom.js";
import { ZONE } from "./format.js";
import { FieldError, field, formWith } from "./forms.js";

/** @import {Child} from "./dom.js" */

/**
 * Shows a dialog until it is closed. `content` is given the function that closes it.
 * @type {(title: string, content: (close: () => void) => Child) => Promise<void>}
 */
export function openDialog(title, content) {
  const dialog = h("dialog", { class: "sheet", "aria-label": title });
  const close = () => dialog.close();
  dialog.append(h("div", { class: "stack" }, h("h2", {}, title), content(close)));
  dialog.addEventListener("keydown", (event) => event.stopPropagation());
  addEventListener("hashchange", close, { once: true });
  document.body.append(dialog);
  dialog.showModal();

  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      removeEventListener("hashchange", close);
      dialog.remove();
      resolve();
    });
  });
}

/**
 * Gives what `submit` gave, or null if the reader has cancelled.
 * @template T
 * @param {{title: string, label: string, submit: (data: FormData) => Promise<T>}} question
 * @param {Child[]} fields
 * @returns {Promise<?T>}
 */
export async function askInDialog({ title, label, submit }, ...fields) {
  /** @type {?T} */
  let outcome = null;
  await openDialog(title, (close) => {
    /** @type {(data: FormData) => Promise<void>} */
    const finish = async (data) => {
      outcome = await submit(data);
      close();
    };
    return formWith({ label, submit: finish, cancel: close, isGuarded: false, kind: "stack" }, ...fields);
  });
  return outcome;
}

/** @type {(time: Date) => string} */
const localMinute = (time) => new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);

/**
 * Nine in the morning, so many days from now.
 * @type {(days: number) => Date}
 */
export function morningIn(days) {
  const today = new Date();
  return new Date(today.getFullYear(), today.getMonth(), today.getDate() + days, 9);
}

/**
 * The field `activate`, in the browser's zone.
 * @type {(label: string, value: Date, help?: string) => HTMLElement}
 */
export function dateField(label, value, help = "") {
  const input = h("input", { type: "datetime-local", name: "activate", value: localMinute(value), max: "9998-12-31T00:00" });
  return field(label, input, `${help} Times are in ${ZONE}.`.trim());
}

/**
 * A choice between a date and some named moments. The date shows only while it is chosen.
 * @param {{value: string, label: string}[]} choices The one whose value is "date" takes the date.
 * @param {string} chosen
 * @param {Date} date
 * @returns {HTMLElement}
 */
export function dateChoice(choices, chosen, date) {
  const dated = dateField("Date and time", date);
  dated.hidden = chosen !== "date";

  const radios = choices.map(({ value, label }) => {
    const toggle = () => (dated.hidden = value !== "date");
    return h("label", { class: "tick" }, h("input", { type: "radio", name: "when", value, checked: value === chosen, change: toggle }), label);
  });
  return h("div", { class: "stack" }, h("div", { class: "choices", role: "radiogroup", "aria-label": "When" }, radios), dated);
}

/**
 * What `dateField` or `dateChoice` holds, as the API takes it.
 * @type {(data: FormData) => string}
 */
export function chosenDate(data) {
  const when = String(data.get("when") ?? "date");
  if (when !== "date") return when;

  const date = new Date(String(data.get("activate")));
  if (Number.isNaN(date.getTime())) throw new FieldError("activate", "give a date and a time");
  return date.toISOString();
}

const MINUTE = new Intl.DateTimeFormat([], { year: "numeric", month: "short", day: "numeric", hour: "numeric", minute: "2-digit", timeZoneName: "short" });

/** @type {(time: string) => HTMLElement} */
export const dateAndTime = (time) => h("time", { class: "wraps", datetime: time }, MINUTE.format(new Date(time)));
