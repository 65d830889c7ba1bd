// The control for each kind of setting. One that is left empty, or at "Default", reads as null.

import { h, select } from "./dom.js";
import { ZONE } from "./format.js";
import { checkbox, field, fieldGroup } from "./forms.js";
import { MASK, isSame } from "./partner-api.js";
import { certificates, headers, logins, windows } from "./setting-lists.js";
import { RATE_UNITS, REQUIREMENTS, SIZE_UNITS, TIME_UNITS, inWords, unitFor } from "./setting-words.js";

/**
 * @typedef {import("./partner-api.js").Control} Control
 * @typedef {{element: HTMLElement, read: (data: FormData) => any}} Widget `read` may give a promise.
 * @typedef {(control: Control, value: any) => Widget} Maker
 */

/** @type {(control: Control) => string} */
const helpWithDefault = (control) => (control.default === null ? control.help : `${control.help} Default: ${inWords(control, control.default)}.`);

/** @type {(control: Control, value: any, options: {label: string, value: any}[]) => Widget} */
function oneOf(control, value, options) {
  const usual = control.default === null ? "Not set" : `Default: ${inWords(control, control.default)}`;
  const chosen = options.findIndex((option) => isSame(option.value, value));
  const box = select({ name: control.field }, [["", usual], ...options.map(({ label }, place) => [String(place), label])], String(chosen));
  return { element: field(control.label, box, control.help), read: () => (box.value ? options[Number(box.value)].value : null) };
}

/** @type {(control: Control, shown: any, attributes: import("./dom.js").Attributes, parse?: (text: string) => any) => Widget} */
function typed(control, shown, attributes, parse = String) {
  const input = h("input", { name: control.field, value: shown, spellcheck: "false", autocomplete: "off", ...attributes });
  return { element: field(control.label, input, helpWithDefault(control)), read: () => (input.value.trim() ? parse(input.value.trim()) : null) };
}

/** @type {(control: Control, count: HTMLInputElement, unit: HTMLSelectElement) => HTMLElement} */
function withUnit(control, count, unit) {
  count.ariaLabel = control.label;
  unit.ariaLabel = `Unit of "${control.label}"`;
  return fieldGroup(control.label, h("div", { class: "with-unit" }, count, unit), helpWithDefault(control));
}

/** @type {(units: import("./setting-words.js").Unit[], round: (amount: number) => number) => Maker} */
const amount = (units, round) => (control, value) => {
  const { size } = unitFor(value ?? control.default ?? units[2].size, units);
  const count = h("input", { name: control.field, type: "number", min: 0, max: 1e9, step: "any", value: value === null ? null : value / size });
  const unit = select({}, units.map((each) => [String(each.size), each.name]), String(size));
  return { element: withUnit(control, count, unit), read: () => (count.value ? round(Number(count.value) * Number(unit.value)) : null) };
};

/** @type {Maker} */
function rate(control, value) {
  const [number, per = "m"] = value?.split("/") ?? [];
  const count = h("input", { name: control.field, type: "number", min: 1, max: 1e9, value: number });
  const unit = select({}, [...RATE_UNITS], per);
  return { element: withUnit(control, count, unit), read: () => (count.value ? `${count.valueAsNumber}/${unit.value}` : null) };
}

/** @type {Maker} */
function secret(control, value) {
  const isStored = value === MASK;
  const input = h("input", { name: control.field, type: "password", autocomplete: "new-password", placeholder: isStored && "Stored; leave it empty to keep it" });
  const element = field(control.label, input, control.help);
  const removal = `${control.field}.remove`;
  if (isStored) element.append(checkbox("Remove the stored one", { name: removal }));
  return { element, read: (data) => input.value || (isStored && !data.has(removal) ? MASK : null) };
}

/** @type {Maker} */
function lines(control, value) {
  const area = h("textarea", { name: control.field, rows: 2, spellcheck: "false" }, value?.join("\n") ?? "");
  const read = () => {
    const texts = area.value.split("\n").map((line) => line.trim()).filter(Boolean);
    return texts.length > 0 ? texts : null;
  };
  return { element: field(control.label, area, helpWithDefault(control)), read };
}

/** @type {Maker} */
function zone(control, value) {
  const widget = typed(control, value, { list: "time-zones" });
  widget.element.append(h("datalist", { id: "time-zones" }, ["UTC", ...Intl.supportedValuesOf("timeZone")].map((name) => h("option", { value: name }))));
  return widget;
}

/** @type {Maker} */
function moment(control, value) {
  const time = value && new Date(value);
  const local = time && new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  const withZone = { ...control, help: `${control.help} The time is in ${ZONE}.` };
  return typed(withZone, local, { type: "datetime-local", max: "9998-12-31T00:00" }, (text) => new Date(text).toISOString());
}

/** @type {Record<string, Maker>} */
const MAKERS = {
  switch: (control, value) => oneOf(control, value, [{ label: "Yes", value: true }, { label: "No", value: false }]),
  choice: (control, value) => oneOf(control, value, control.choices),
  requirement: (control, value) => oneOf(control, value, REQUIREMENTS),
  text: (control, value) => typed(control, value, {}),
  url: (control, value) => typed(control, value, { inputmode: "url", placeholder: "https://" }),
  number: (control, value) => typed(control, value, { type: "number", min: 0, max: 1e15 }, Number),
  list: (control, value) => typed(control, value?.join(", "), {}, (text) => text.split(",").map((part) => part.trim()).filter(Boolean)),
  time: amount(TIME_UNITS, (seconds) => seconds),
  size: amount(SIZE_UNITS, Math.round),
  certificates,
  headers,
  lines,
  logins,
  moment,
  rate,
  secret,
  windows,
  zone,
};

/** @type {Maker} */
export const widgetFor = (control, value) => MAKERS[control.widget](control, value);
