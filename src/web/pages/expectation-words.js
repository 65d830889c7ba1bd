// Expectations and their misses, in an operator's words.

import { counted } from "./format.js";

/**
 * @typedef {{name: string, direction: string, partner: string, type: string, by: ?string, not_before: ?string, every: ?string,
 *   after: ?string, within: ?string, warn_before: ?string, days: ?string, zone: ?string, except: ?string, holidays: string[],
 *   source: string, partners: number, due: ?string, missed: number}} Expectation
 * @typedef {{expectation: string, partner: string, direction: string, type: string, order: ?string, test: boolean,
 *   due: string, cleared: ?string}} Miss
 */

export const DOCUMENT_TYPES = new Map(Object.entries({
  810: "invoice",
  820: "remittance advice",
  846: "inventory advice",
  850: "order",
  855: "order response",
  856: "ship notice",
  860: "order change",
  940: "shipping order",
  945: "shipping advice",
  997: "acknowledgement",
  999: "acknowledgement",
  CONTRL: "acknowledgement",
  DESADV: "ship notice",
  INVOIC: "invoice",
  ORDCHG: "order change",
  ORDERS: "order",
  ORDRSP: "order response",
  REMADV: "remittance advice",
}));

/** The API's name of each day, and ours. */
export const WEEKDAYS = new Map(Object.entries({
  mon: "Monday",
  tue: "Tuesday",
  wed: "Wednesday",
  thu: "Thursday",
  fri: "Friday",
  sat: "Saturday",
  sun: "Sunday",
}));

/** The API's name of each unit of time, and ours. */
export const UNITS = new Map(Object.entries({ ms: "millisecond", s: "second", m: "minute", h: "hour", d: "day" }));

/** @type {(text: string) => string} */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @type {(time: string) => {count: number, unit: string}} */
export const lengthOf = (time) => ({ count: parseInt(time), unit: time.replace(/^\d+/, "") });

/** @type {(time: string) => string} */
function timeInWords(time) {
  const { count, unit } = lengthOf(time);
  return counted(count, UNITS.get(unit) ?? unit);
}

/** @type {(type: string) => string} */
export function documentInWords(type) {
  if (type === "*") return "document";
  const name = DOCUMENT_TYPES.get(type.toUpperCase());
  if (name) return `${name} (${type})`;
  return type.includes(".") ? `file ${type}` : `document ${type}`;
}

/**
 * The days of a list such as `mon-wed,fri`.
 * @type {(days: string) => string[]}
 */
export function daysOf(days) {
  const week = [...WEEKDAYS.keys()];
  return days.split(",").flatMap((run) => {
    const [first, last = first] = run.split("-");
    return week.slice(week.indexOf(first), week.indexOf(last) + 1);
  });
}

/** @type {(expectation: Expectation) => string} */
function whenInWords({ by, not_before, every, after, within }) {
  if (by) return not_before ? `each day between ${not_before} and ${by}` : `each day by ${by}`;
  if (every) return `at least every ${timeInWords(every)}`;
  return `within ${timeInWords(within ?? "")} of each ${documentInWords(after ?? "")}`;
}

/**
 * Such as "We send RETAIL a ship notice (856) within 2 days of each order (850)."
 * @type {(expectation: Expectation) => string}
 */
export function ruleInWords(expectation) {
  const { direction, partner, type } = expectation;
  const isForAll = partner === "*";
  const who = direction === "in" ? `${isForAll ? "Each partner" : partner} sends us` : `We send ${isForAll ? "each partner" : partner}`;
  const what = documentInWords(type);
  return `${who} ${/^[aeio]/.test(what) ? "an" : "a"} ${what} ${whenInWords(expectation)}.`;
}

/**
 * The working days, holidays, zone and warning.
 * @type {(expectation: Expectation) => string}
 */
export function termsInWords({ days, holidays, except, zone, warn_before }) {
  const terms = [
    days?.replace(/[a-z]+/g, (day) => WEEKDAYS.get(day) ?? day).replaceAll("-", " to ").replaceAll(",", ", "),
    holidays.length > 0 && counted(holidays.length, "holiday"),
    except && `holidays from ${except}`,
    zone,
    warn_before && `warns ${timeInWords(warn_before)} before`,
  ];
  return capitalised(terms.filter(Boolean).join(" · "));
}
