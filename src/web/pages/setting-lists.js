// The controls of settings that are lists: headers, logins, maintenance windows and TLS certificates.

import { button, h, select } from "./dom.js";
import { day } from "./format.js";
import { FieldError, checkbox, fieldGroup, uploaded } from "./forms.js";
import { MASK } from "./partner-api.js";
import { DAYS, inWords } from "./setting-words.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {import("./partner-api.js").Control} Control
 * @typedef {import("./setting-widgets.js").Maker} Maker
 * @typedef {{inputs: Child[], read: () => any}} Row One that is left empty reads as null.
 */

/** @type {(values: any[]) => ?any[]} */
const orNull = (values) => (values.length ? values : null);

/**
 * There is always a row, so that there is a place to type in and for an error.
 * @type {(control: Control, values: any[], noun: string, makeRow: (value: any) => Row) => import("./setting-widgets.js").Widget}
 */
function rowsOf(control, values, noun, makeRow) {
  const list = h("div", { class: "entries" });
  /** @type {Set<Row>} */
  const rows = new Set();

  /** @type {(value: any) => HTMLElement} */
  const add = (value) => {
    const row = makeRow(value);
    const remove = () => {
      list.dispatchEvent(new Event("input", { bubbles: true }));
      rows.delete(row);
      line.remove();
      if (rows.size === 0) add(null);
      more.focus();
    };
    const line = h("div", { class: "entry" }, ...row.inputs, button("Remove", remove));
    rows.add(row);
    list.append(line);
    return line;
  };
  const more = button(`Add a ${noun}`, () => add(null).querySelector(/** @type {"input"} */ ("input, select"))?.focus());
  (values.length ? values : [null]).forEach(add);

  const usual = control.default === null ? "" : ` Default: ${inWords(control, control.default)}.`;
  const element = fieldGroup(control.label, h("div", { class: "entries" }, list, more), control.help + usual);
  element.classList.add("whole");
  return { element, read: () => orNull([...rows].map((row) => row.read()).filter((value) => value !== null)) };
}

/** @type {(label: string, attributes: import("./dom.js").Attributes) => HTMLInputElement} */
const input = (label, attributes) => h("input", { "aria-label": label, placeholder: label, spellcheck: "false", autocomplete: "off", ...attributes });

/** @type {Maker} */
export const headers = (control, value) =>
  rowsOf(control, value ?? [], "header", (header) => {
    const isStored = header?.value === MASK;
    const name = input("Header's name", { name: control.field, value: header?.name });
    const text = input("Header's value", isStored ? { type: "password", placeholder: "Stored; leave it empty to keep it" } : { value: header?.value });

    const read = () => {
      if (!name.value.trim() && !text.value) return null;
      if (!name.value.trim()) throw new FieldError(control.field, "a header needs a name");
      return { name: name.value.trim(), value: text.value.trim() || (isStored ? MASK : "") };
    };
    return { inputs: [name, text], read };
  });

/** @type {(control: Control) => Row} */
function newLogin(control) {
  const user = input("Partner's user", { name: control.field });
  const password = input("Partner's password", { type: "password", autocomplete: "new-password" });

  const read = () => {
    if (!user.value.trim() && !password.value) return null;
    if (!user.value.trim() || !password.value) throw new FieldError(control.field, "a login needs a user and a password");
    if (user.value.includes(":")) throw new FieldError(control.field, "a user's name has no colon");
    return `${user.value.trim()}:${password.value}`;
  };
  return { inputs: [user, password], read };
}

/**
 * The stored ones cannot be told apart, so they share a row.
 * @type {Maker}
 */
export function logins(control, value) {
  const stored = () => ({ inputs: [h("span", {}, "The stored logins, which are not shown")], read: () => MASK });
  return rowsOf(control, value ? [MASK, null] : [], "login", (login) => (login ? stored() : newLogin(control)));
}

/** @type {(window: ?string) => Record<string, string>} */
function partsOf(window) {
  const parts = { ...window?.match(/^(?<firstDay>[a-z]*)(?<from>[\d:]+)-(?<lastDay>[a-z]*)(?<to>[\d:]+)$/)?.groups };
  if (parts.to !== "24:00") return parts;

  // A control for a time has no midnight at the end of a day.
  const days = [...DAYS.keys()];
  const lastDay = parts.firstDay && days[(days.indexOf(parts.lastDay || parts.firstDay) + 1) % days.length];
  return { ...parts, lastDay, to: "00:00" };
}

/** @type {Maker} */
export const windows = (control, value) =>
  rowsOf(control, value ?? [], "window", (window) => {
    const parts = partsOf(window);
    const firstDay = select({ "aria-label": "First day" }, [["", "Every day"], ...DAYS], parts.firstDay);
    const from = input("From", { name: control.field, type: "time", value: parts.from });
    const lastDay = select({ "aria-label": "Last day", hidden: !parts.firstDay }, [...DAYS], parts.lastDay || parts.firstDay);
    const to = input("To", { type: "time", value: parts.to });
    firstDay.addEventListener("change", () => Object.assign(lastDay, { hidden: !firstDay.value, value: firstDay.value }));

    const read = () => {
      if (!from.value && !to.value) return null;
      if (!from.value || !to.value) throw new FieldError(control.field, "a window needs a start and an end");
      return `${firstDay.value}${from.value}-${firstDay.value && lastDay.value}${to.value}`;
    };
    return { inputs: [firstDay, from, "to", lastDay, to], read };
  });

/** @type {Maker} */
export function certificates(control, value) {
  /** @type {{subject: string, not_after: string, fingerprint: string}[]} */
  const stored = value ?? [];
  const keeping = `${control.field}.keep`;
  const ticks = stored.map(({ subject, not_after, fingerprint }) =>
    checkbox(`Trust ${subject}, until ${day(not_after)} (SHA-256 ${fingerprint.slice(0, 16)}…)`, { name: keeping, value: fingerprint, checked: true }),
  );
  const file = h("input", { name: control.field, type: "file", "aria-label": "Upload a TLS certificate" });
  const element = fieldGroup(control.label, h("div", { class: "entries" }, ticks, file), control.help);
  element.classList.add("whole");

  /** @type {(data: FormData) => Promise<?object[]>} */
  const read = async (data) => {
    const kept = stored.filter(({ fingerprint }) => data.getAll(keeping).includes(fingerprint));
    const certificate = await uploaded(data, control.field);
    return orNull(certificate ? [...kept, { certificate }] : kept);
  };
  return { element, read };
}
