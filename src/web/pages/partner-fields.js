// The fields of the partner form, and what has been changed in them.

import { h } from "./dom.js";
import { appliesTo, isSame, ownValue, valueAt } from "./partner-api.js";
import { widgetFor } from "./setting-widgets.js";
import { inWords } from "./setting-words.js";

/**
 * @typedef {import("./partner-api.js").Control} Control
 * @typedef {import("./partner-api.js").Partner} Partner
 * @typedef {{control: Control, widget: import("./setting-widgets.js").Widget, isTouched: boolean}} Entry
 */

/** @type {(url: ?string) => ?string} */
const siteOf = (url) => (url && URL.canParse(url) ? `${new URL(url).protocol}//${new URL(url).host}` : url);

export class PartnerFields {
  /** @type {Map<string, Entry>} */
  #entries = new Map();
  /** @type {?Partner} */
  #partner;
  /** @type {Record<string, any>} */
  #presets;

  /**
   * @param {?Partner} partner Null for a new one.
   * @param {Record<string, any>} presets What a direction that the partner does not have yet starts with.
   */
  constructor(partner, presets) {
    this.#partner = partner;
    this.#presets = presets;
  }

  /** @type {(control: Control) => HTMLElement} */
  add(control) {
    const value = this.#isPreset(control) ? this.#presets[control.field] : ownValue(this.#partner, control);
    const entry = { control, widget: widgetFor(control, value), isTouched: false };
    entry.widget.element.addEventListener("input", () => (entry.isTouched = true));
    this.#entries.set(control.field, entry);
    return entry.widget.element;
  }

  /**
   * Hides the fields that mean nothing with this URL, and the groups that have no other.
   * @type {(url: string) => void}
   */
  showThoseFor(url) {
    const entries = [...this.#entries.values()];
    for (const { control, widget } of entries) widget.element.hidden = !appliesTo(url, control.field);

    for (const { widget } of entries) {
      const grid = widget.element.closest(".settings");
      const group = grid?.closest("details") ?? grid;
      if (grid && group instanceof HTMLElement) group.hidden = !grid.querySelector(":scope > :not([hidden])");
    }
  }

  /** @type {(control: Control) => boolean} */
  #isPreset({ field }) {
    return field in this.#presets && valueAt(this.#partner, field.split(".")[0]) === null;
  }

  /**
   * What is to be saved, in the shape of a partner.
   * @type {(data: FormData) => Promise<Record<string, any>>}
   */
  async changes(data) {
    const url = this.#entries.get("url")?.widget.read(data);
    // A login would be dropped on the way to another host. Sent along, it is asked for again.
    const hasMoved = url && this.#partner?.url && siteOf(url) !== siteOf(this.#partner.url);

    /** @type {Record<string, any>} */
    const changes = {};
    /** @type {Record<string, Record<string, any>>} */
    const presets = { sending: {}, receiving: {} };
    for (const { control, widget, isTouched } of this.#entries.values()) {
      if (!appliesTo(url, control.field)) continue;
      const [side, name] = control.field.split(".");
      const value = await widget.read(data);
      if (this.#isPreset(control) && value !== null) presets[side][name] = value;

      const isChanged = isTouched && !isSame(value, ownValue(this.#partner, control));
      const goesAlong = hasMoved && control.is_credential && value !== null;
      if (!isChanged && !goesAlong) continue;

      if (name) changes[side] = { ...changes[side], [name]: value };
      else changes[side] = value;
    }

    // A direction that begins with this change gets the presets that the form has shown for it.
    if (url) changes.sending = { ...presets.sending, ...changes.sending };
    if (!this.#partner || changes.inbox || changes.receiving) changes.receiving = { ...presets.receiving, ...changes.receiving };
    return changes;
  }

  /**
   * Takes a newer reading of the partner as the basis. The fields that have been touched keep their input.
   * @type {(fresh: Partner) => HTMLElement[]} What differs in it, as the items of a list.
   */
  rebase(fresh) {
    const earlier = this.#partner;
    this.#partner = fresh;

    const differing = [...this.#entries.values()].filter(({ control }) => !isSame(ownValue(earlier, control), ownValue(fresh, control)));
    return differing.map(({ control, widget, isTouched }) => {
      if (!isTouched) widget.element.replaceWith(this.add(control));
      const outcome = isTouched ? " You have changed it too, and saving again puts yours in its place." : "";
      return h("li", {}, h("strong", {}, control.label), ` is now: ${inWords(control, valueAt(fresh, control.field))}.${outcome}`);
    });
  }
}
