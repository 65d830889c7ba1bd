// The traffic chart. Each bar leads to the list of the messages that it counts.

import { get } from "./api.js";
import { h, keepFresh, reason, select, show } from "./dom.js";
import { isoDay, setOrDelete } from "./filters.js";
import { ZONE, zoneField } from "./format.js";
import { keepInAddress } from "./place.js";

/**
 * @typedef {{since: string, until: string, states: Record<string, number>}} Period
 * @typedef {{name: string, kind: string, states: string[]}} Series
 */

/** @type {Series[]} */
const SERIES = [
  { name: "received", kind: "received", states: ["received"] },
  { name: "sent", kind: "sent", states: ["sent", "delivered"] },
  { name: "under way", kind: "warn", states: ["queued", "sending", "awaiting-receipt"] },
  { name: "not through", kind: "failed", states: ["failed", "unconfirmed", "rejected"] },
  { name: "cancelled", kind: "cancelled", states: ["cancelled"] },
];
const SPANS = [["1", "24 hours"], ["7", "7 days"], ["30", "30 days"]];
const MOST_LABELS = 7;

/** @type {(numbers: number[]) => number} */
const sum = (numbers) => numbers.reduce((all, one) => all + one, 0);

/** @type {(periods: Period[], series: Series) => number} */
const countOf = (periods, { states }) => sum(periods.flatMap((period) => states.map((state) => period.states[state] ?? 0)));

/** @type {(periods: Period[], series: Series) => string} */
const told = (periods, series) => `${countOf(periods, series).toLocaleString()} ${series.name}`;

/** @type {(period: Period, isByDay: boolean) => string} */
const label = ({ since }, isByDay) => new Date(since).toLocaleString([], isByDay ? { month: "short", day: "numeric" } : { hour: "numeric" });

/** @type {(period: Period, top: number, isByDay: boolean) => HTMLElement} */
function bar(period, top, isByDay) {
  const present = SERIES.filter((series) => countOf([period], series) > 0);
  if (present.length === 0) return h("div");

  const parts = present.map((series) => {
    const part = h("div", { class: series.kind });
    part.style.height = `${(100 * countOf([period], series)) / top}%`;
    return part;
  });
  const day = isoDay(new Date(period.since));
  const span = new URLSearchParams(isByDay ? { since: day, until: day } : { since: period.since, until: period.until });
  const title = `${label(period, isByDay)}: ${present.map((series) => told([period], series)).join(", ")}`;
  return h("a", { href: `#/messages?${span}`, title, "aria-label": title }, parts);
}

/** @type {(periods: Period[], isByDay: boolean) => HTMLElement} */
function chart(periods, isByDay) {
  const most = Math.max(4, ...periods.map((period) => sum(Object.values(period.states))));
  const step = 10 ** Math.floor(Math.log10(most));
  const top = Math.ceil(most / step) * step;
  const named = SERIES.filter((series, index) => index < 2 || countOf(periods, series) > 0);
  const labelled = periods.filter((_, index) => periods.length <= MOST_LABELS || index % 6 === 0);

  return h(
    "figure",
    { class: "chart" },
    h("figcaption", {}, named.map((series) => h("span", {}, h("i", { class: series.kind }), told(periods, series)))),
    h("small", {}, top.toLocaleString()),
    h("div", { class: "bars" }, periods.map((period) => bar(period, top, isByDay))),
    h("div", { class: periods.length <= MOST_LABELS ? "ticks each" : "ticks" }, labelled.map((period) => h("small", {}, label(period, isByDay)))),
    h("small", { class: "zone" }, `${isByDay ? "Days" : "Hours"} as in ${ZONE.replaceAll("_", " ")}. A bar opens its messages.`),
  );
}

/** @type {(query: URLSearchParams) => HTMLElement} */
export function trafficCard(query) {
  const box = h("div");
  const span = select({ "aria-label": "Time span" }, SPANS, query.get("days"));

  async function refresh() {
    const days = span.value;
    const drawn = await get(`api/traffic?days=${days}&${zoneField()}`).then(
      (periods) => chart(periods, days !== "1"),
      (error) => h("p", { class: "quiet" }, `The traffic cannot be counted: ${reason(error)}`),
    );
    if (days === span.value) show(box, drawn);
  }

  span.addEventListener("change", () => {
    setOrDelete(query, "days", span.value);
    keepInAddress(query);
    refresh();
  });
  refresh();
  keepFresh(box, 15, refresh);
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, "Traffic"), span), box);
}
