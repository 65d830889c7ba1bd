// The value of a partner's setting, in words.

import { day } from "./format.js";
import { MASK } from "./partner-api.js";

/** @import {Control} from "./partner-api.js" */
/** @typedef {{name: string, size: number}} Unit */

/** @type {Unit[]} */
export const TIME_UNITS = [
  { name: "seconds", size: 1 },
  { name: "minutes", size: 60 },
  { name: "hours", size: 3600 },
  { name: "days", size: 86_400 },
];

/** @type {Unit[]} */
export const SIZE_UNITS = [
  { name: "bytes", size: 1 },
  { name: "KiB", size: 2 ** 10 },
  { name: "MiB", size: 2 ** 20 },
  { name: "GiB", size: 2 ** 30 },
];

export const RATE_UNITS = new Map(Object.entries({ s: "a second", m: "a minute", h: "an hour" }));

export const DAYS = new Map(Object.entries({
  mon: "Monday",
  tue: "Tuesday",
  wed: "Wednesday",
  thu: "Thursday",
  fri: "Friday",
  sat: "Saturday",
  sun: "Sunday",
}));

export const REQUIREMENTS = [
  { label: "Signed and encrypted", value: { signed: true, encrypted: true } },
  { label: "Signed", value: { signed: true, encrypted: false } },
  { label: "Encrypted", value: { signed: false, encrypted: true } },
  { label: "Anything, even unsigned", value: { signed: false, encrypted: false } },
];

/**
 * The largest unit that the amount is a whole number of.
 * @type {(amount: number, units: Unit[]) => Unit}
 */
export const unitFor = (amount, units) => units.findLast(({ size }) => amount >= size && amount % size === 0) ?? units[0];

/** @type {(amount: number, units: Unit[]) => string} */
function amountInWords(amount, units) {
  const { name, size } = unitFor(amount, units);
  return `${(amount / size).toLocaleString()} ${amount === size ? name.replace(/s$/, "") : name}`;
}

/** @type {(window: string) => string} */
const windowInWords = (window) =>
  (/^\d/.test(window) ? `daily ${window}` : window).replace("-", " to ").replace(/\b[a-z]{3}(?=\d)/g, (name) => `${DAYS.get(name)} `);

/** @type {Record<string, (value: any, control: Control) => string>} */
const WORDS = {
  switch: (isOn) => (isOn ? "Yes" : "No"),
  choice: (value, { choices }) => choices.find((choice) => choice.value === value)?.label ?? value,
  secret: () => "Stored, and not shown",
  time: (seconds) => amountInWords(seconds, TIME_UNITS),
  size: (bytes) => amountInWords(bytes, SIZE_UNITS),
  moment: (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  list: (texts) => texts.join(", "),
  lines: (texts) => texts.join("; "),
  logins: () => "Stored, and not shown",
  rate: (rate) => rate.replace(/\/(.)$/, (/** @type {string} */ _, /** @type {string} */ unit) => ` ${RATE_UNITS.get(unit)}`),
  windows: (windows) => windows.map(windowInWords).join("; "),
  requirement: (wanted) => REQUIREMENTS.find(({ value }) => value.signed === wanted.signed && value.encrypted === wanted.encrypted)?.label ?? "",
  headers: (/** @type {{name: string, value: string}[]} */ headers) =>
    headers.map(({ name, value }) => `${name}: ${value === MASK ? "(not shown)" : value}`).join("; "),
  certificates: (/** @type {{subject: string, not_after: string}[]} */ certificates) =>
    certificates.map(({ subject, not_after }) => `${subject}, until ${day(not_after)}`).join("; "),
};

/** @type {(control: Control, value: any) => string} */
export function inWords(control, value) {
  if (value === null) return "None";
  return WORDS[control.widget]?.(value, control) ?? String(value);
}
