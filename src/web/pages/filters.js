// The controls that narrow a list: a partner box that offers names, a span of dates, a text and a choice.

import { get } from "./api.js";
import { h, select, show } from "./dom.js";

/** @import {Attributes, Child} from "./dom.js" */

const NAMES_OFFERED = 20;
const TYPING_PAUSE_MS = 200;

let lastId = 0;

/** @type {(label: string, control: Child, kind?: string) => HTMLElement} */
export const labelled = (label, control, kind = "") => h("label", { class: kind }, h("span", {}, label), control);

/** @type {(...controls: Child[]) => HTMLElement} */
export const filterBar = (...controls) => h("div", { class: "filter-bar", role: "search", "aria-label": "Filters" }, ...controls);

/** @type {(input: HTMLInputElement, action: () => unknown) => void} */
function afterTyping(input, action) {
  let timer = 0;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => input.isConnected && action(), TYPING_PAUSE_MS);
  });
}

/** @type {(text: string) => Promise<string[]>} */
async function namesWith(text) {
  /** @type {{partners: {name: string}[]}} */
  const page = await get(`api/partners?${new URLSearchParams({ search: text, limit: "1000" })}`);
  const wanted = text.toLowerCase();
  const names = [...new Set(page.partners.map(({ name }) => name))].filter((name) => name.toLowerCase().includes(wanted));
  /** @type {(name: string) => number} */
  const rank = (name) => (name.toLowerCase().startsWith(wanted) ? 0 : 1);
  return names.toSorted((one, other) => rank(one) - rank(other));
}

/**
 * A text box that offers the names of partners. It has no label of its own, and in a form it is an ordinary input.
 * `onChoose` gets a name once one is typed out or picked, and "" once the box is empty. On Enter, or on leaving the box,
 * a part that fits only one name becomes that name. Other text is taken as it is, since a stranger has a name too.
 * @type {(attributes: Attributes, onChoose?: (name: string) => unknown) => HTMLElement}
 */
export function partnerInput(attributes, onChoose = () => {}) {
  const offers = h("datalist", { id: `partner-names-${++lastId}` });
  const input = h("input", { list: offers.id, autocomplete: "off", spellcheck: "false", ...attributes });
  let chosen = input.value;

  /** @type {(isFinal: boolean) => Promise<void>} */
  const lookUp = async (isFinal) => {
    const text = input.value.trim();
    const names = await namesWith(text).catch(() => /** @type {string[]} */ ([]));
    if (text !== input.value.trim() || !input.isConnected) return;
    show(offers, names.slice(0, NAMES_OFFERED).map((name) => h("option", { value: name })));

    const isWhole = text === "" || names.includes(text);
    if (!isWhole && !isFinal) return;
    if (!isWhole) {
      const alike = names.filter((name) => name.toLowerCase() === text.toLowerCase());
      const fitting = alike.length ? alike : names;
      if (fitting.length === 1) input.value = fitting[0];
    }
    if (input.value.trim() === chosen) return;
    chosen = input.value.trim();
    onChoose(chosen);
  };

  afterTyping(input, () => lookUp(false));
  input.addEventListener("focus", () => lookUp(false), { once: true });
  input.addEventListener("change", () => lookUp(true));
  return h("span", { class: "partner-input" }, input, offers);
}

/** @type {(query: URLSearchParams, name: string, value: string) => void} */
export function setOrDelete(query, name, value) {
  if (value) query.set(name, value);
  else query.delete(name);
}

/**
 * Each of these filters starts from its fields of `query`, writes them back, and then calls `onChange`.
 * @type {(query: URLSearchParams, onChange: () => unknown) => HTMLElement}
 */
export function partnerFilter(query, onChange) {
  const input = partnerInput({ value: query.get("partner"), placeholder: "Any partner" }, (name) => {
    setOrDelete(query, "partner", name);
    onChange();
  });
  return labelled("Partner", input);
}

/** @type {(query: URLSearchParams, onChange: () => unknown, name: string, label: string, attributes?: Attributes) => HTMLElement} */
export function textFilter(query, onChange, name, label, attributes = {}) {
  const input = h("input", { value: query.get(name), autocomplete: "off", ...attributes });
  input.addEventListener("input", () => setOrDelete(query, name, input.value.trim()));
  afterTyping(input, onChange);
  return labelled(label, input, attributes.type === "search" ? "wide" : "");
}

/** @type {(query: URLSearchParams, onChange: () => unknown, name: string, label: string, choices: string[][]) => HTMLElement} */
export function choiceFilter(query, onChange, name, label, choices) {
  const chosen = query.get(name);
  const isOffered = !chosen || choices.some(([value]) => value === chosen);
  const control = select({}, isOffered ? choices : [...choices, [chosen, chosen]], chosen);
  control.addEventListener("change", () => {
    setOrDelete(query, name, control.value);
    onChange();
  });
  return labelled(label, control);
}

const DATE = /^\d{4}-\d\d-\d\d$/;

/**
 * The day in the browser's zone, as a date input has it.
 * @type {(date: Date) => string}
 */
export const isoDay = (date) => new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 10);

/** @returns {{label: string, since: string, until: string}[]} */
function periods() {
  const now = new Date();
  /** @type {(days: number) => string} */
  const daysAgo = (days) => isoDay(new Date(now.getFullYear(), now.getMonth(), now.getDate() - days, 12));
  /** @type {(months: number, day: number) => string} */
  const monthsAgo = (months, day) => isoDay(new Date(now.getFullYear(), now.getMonth() - months, day, 12));
  return [
    { label: "Any time", since: "", until: "" },
    { label: "Last hour", since: "1h", until: "" },
    { label: "Last 24 hours", since: "1d", until: "" },
    { label: "Today", since: daysAgo(0), until: daysAgo(0) },
    { label: "Yesterday", since: daysAgo(1), until: daysAgo(1) },
    { label: "Last 7 days", since: daysAgo(6), until: "" },
    { label: "Last 30 days", since: daysAgo(29), until: "" },
    { label: "This month", since: monthsAgo(0, 1), until: monthsAgo(-1, 0) },
    { label: "Last month", since: monthsAgo(1, 1), until: monthsAgo(0, 0) },
  ];
}

/**
 * A period by its name, or from one date to another. It keeps `since` and `until`, and both of these days count.
 * @type {(query: URLSearchParams, onChange: () => unknown, options?: {isWholeDays?: boolean}) => HTMLElement}
 */
export function dateSpan(query, onChange, { isWholeDays = false } = {}) {
  const named = periods().filter(({ since }) => !isWholeDays || !since || DATE.test(since));
  const period = select({}, [...named.map(({ label }) => [label, label]), ["", "Other dates"]]);
  const inputs = { since: h("input", { type: "date", max: "9998-12-31" }), until: h("input", { type: "date", max: "9998-12-31" }) };

  const showPeriod = () => {
    const fitting = named.find(({ since, until }) => since === (query.get("since") ?? "") && until === (query.get("until") ?? ""));
    period.value = fitting?.label ?? "";
  };
  const showDates = () => {
    for (const [name, input] of Object.entries(inputs)) {
      const value = query.get(name) ?? "";
      input.value = DATE.test(value) ? value : value.includes("T") && Date.parse(value) ? isoDay(new Date(value)) : "";
    }
  };

  period.addEventListener("change", () => {
    const chosen = named.find(({ label }) => label === period.value);
    if (!chosen) return;
    setOrDelete(query, "since", chosen.since);
    setOrDelete(query, "until", chosen.until);
    showDates();
    onChange();
  });
  for (const input of Object.values(inputs)) {
    input.addEventListener("change", () => {
      // A year is a valid one from its first digit on.
      if (input.value && input.value < "1970") return;
      setOrDelete(query, "since", inputs.since.value);
      setOrDelete(query, "until", inputs.until.value);
      showPeriod();
      onChange();
    });
  }

  showPeriod();
  showDates();
  return h("div", { class: "date-span" }, labelled("Period", period), labelled("From", inputs.since), labelled("To", inputs.until));
}

/**
 * The query for the API, in which the dates of `dateSpan` are the times at which those days begin and end in the browser's zone.
 * @type {(query: URLSearchParams) => URLSearchParams}
 */
export function withLocalDays(query) {
  const since = query.get("since") ?? "";
  const until = query.get("until") ?? "";
  if (DATE.test(since) && DATE.test(until) && until < since) throw new Error("the To date is before the From date");

  const exact = new URLSearchParams(query);
  if (DATE.test(since)) exact.set("since", new Date(`${since}T00:00`).toISOString());
  if (DATE.test(until)) exact.set("until", new Date(`${until}T24:00`).toISOString());
  return exact;
}

/**
 * The filters that have no control, since only a link sets them. Each is shown as a link that takes it away.
 * @type {(query: URLSearchParams, words: Record<string, (value: string) => Child>) => HTMLElement[]}
 */
export function otherFilters(query, words) {
  const [page] = location.hash.split("?");
  return Object.entries(words).flatMap(([name, say]) => {
    const said = query.has(name) && say(query.get(name) ?? "");
    const without = new URLSearchParams(query);
    without.delete(name);
    return said ? [h("a", { class: "chip", href: `${page}?${without}`, title: "Take this filter away" }, said, h("span", { "aria-hidden": "true" }, " ×"))] : [];
  });
}
