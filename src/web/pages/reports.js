// Totals of documents, failures and acknowledgement times, divided as the reader asks.

import { get } from "./api.js";
import { button, empty, h, heading, reason, show } from "./dom.js";
import { capitalised, documentInWords } from "./expectation-words.js";
import { choiceFilter, dateSpan, filterBar, isoDay, partnerFilter } from "./filters.js";
import { size } from "./format.js";
import { keepInAddress } from "./place.js";

/**
 * @typedef {"month" | "day" | "partner" | "direction" | "type"} Dimension
 * @typedef {{documents: number, received: number, sent: number, bytes: number, failures: number, acknowledged: number,
 *   rejected: number, ack_seconds_average: ?number, ack_seconds_longest: ?number}} Figures
 * @typedef {Figures & Partial<Record<Dimension, string>>} Row
 * @typedef {{field: keyof Figures, title: string, format: (value: number) => string, isBad?: boolean}} Column
 */

const PAGE = 100;
const USUAL_DAYS = 30;
const GROUPINGS = [
  ["partner", "Partner"],
  ["partner,type", "Partner and type"],
  ["type", "Type"],
  ["type,direction", "Type and direction"],
  ["day", "Day"],
  ["day,partner", "Day and partner"],
  ["day,type", "Day and type"],
  ["month", "Month"],
  ["month,partner", "Month and partner"],
  ["month,partner,type", "Month, partner and type"],
];

/** @type {(count: number) => string} */
const whole = (count) => count.toLocaleString();

/** @type {(seconds: number) => string} */
function wait(seconds) {
  if (seconds < 1) return "under 1 s";
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** @type {Column[]} */
const COLUMNS = [
  { field: "received", title: "Received", format: whole },
  { field: "sent", title: "Sent", format: whole },
  { field: "bytes", title: "Size", format: size },
  { field: "failures", title: "Failed", format: whole, isBad: true },
  { field: "acknowledged", title: "Answered", format: whole },
  { field: "rejected", title: "Rejected", format: whole, isBad: true },
  { field: "ack_seconds_average", title: "Average wait", format: wait },
  { field: "ack_seconds_longest", title: "Longest wait", format: wait },
];

/** @type {(rows: Row[]) => Figures} */
function totalOf(rows) {
  /** @type {(figure: (row: Row) => number) => number} */
  const sum = (figure) => rows.reduce((total, row) => total + figure(row), 0);
  const acknowledged = sum((row) => row.acknowledged);
  const longest = rows.reduce((most, row) => Math.max(most, row.ack_seconds_longest ?? 0), 0);
  return {
    documents: sum((row) => row.documents),
    received: sum((row) => row.received),
    sent: sum((row) => row.sent),
    bytes: sum((row) => row.bytes),
    failures: sum((row) => row.failures),
    acknowledged,
    rejected: sum((row) => row.rejected),
    ack_seconds_average: acknowledged ? sum((row) => row.acknowledged * (row.ack_seconds_average ?? 0)) / acknowledged : null,
    ack_seconds_longest: acknowledged ? longest : null,
  };
}

/** @type {(dimension: Dimension, value: string) => string} */
function labelOf(dimension, value) {
  switch (dimension) {
    case "month":
      return new Date(`${value}-01T12:00`).toLocaleDateString([], { year: "numeric", month: "long" });
    case "day":
      return new Date(`${value}T12:00`).toLocaleDateString([], { weekday: "short", year: "numeric", month: "short", day: "numeric" });
    case "direction":
      return value === "in" ? "Received" : "Sent";
    case "type":
      return value ? capitalised(documentInWords(value)) : "Not EDI";
    default:
      return value;
  }
}

/** @type {(figures: Figures) => HTMLElement[]} */
const figureCells = (figures) =>
  COLUMNS.map(({ field, title, format, isBad }) => {
    const value = figures[field];
    const isNothing = value === null || (value === 0 && format !== wait);
    const kind = isNothing ? "figure nothing" : `figure ${isBad ? "bad" : ""}`;
    return h("td", { class: kind, "data-caption": title }, value === null ? "–" : format(value));
  });

/**
 * The rows as a table that sorts by any figure.
 * @type {(rows: Row[], by: Dimension[]) => HTMLElement}
 */
function reportTable(rows, by) {
  const box = h("div", { class: "stack" });
  const total = totalOf(rows);
  /** @type {?keyof Figures} */
  let order = null;
  let shown = PAGE;

  /** @type {(column: Column) => HTMLElement} */
  const figureHeading = ({ field, title }) => {
    const sort = () => {
      order = order === field ? null : field;
      draw();
    };
    return h("th", { scope: "col", class: "figure", "aria-sort": order === field && "descending" }, button(title, sort));
  };

  /** @type {(row: Row) => HTMLElement} */
  const line = (row) => h("tr", {}, by.map((dimension) => h("td", { class: "label" }, labelOf(dimension, row[dimension] ?? ""))), figureCells(row));

  const showMore = () => {
    shown *= 5;
    draw();
  };

  function draw() {
    const field = order;
    const sorted = field ? rows.toSorted((one, other) => (other[field] ?? 0) - (one[field] ?? 0)) : rows;
    const headings = [by.map((dimension) => h("th", { scope: "col" }, capitalised(dimension))), COLUMNS.map(figureHeading)];
    const totalLine = h("tr", { class: "total" }, h("td", { class: "label", colspan: by.length }, "Total"), figureCells(total));
    const table = h("table", { class: "card report" }, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, totalLine, sorted.slice(0, shown).map(line)));
    const scroller = h("div", { class: "scroller", role: "region", "aria-label": "The report", tabindex: 0 }, table);
    show(box, scroller, rows.length > shown && button(`Show more (${whole(shown)} of ${whole(rows.length)} rows)`, showMore));
  }

  draw();
  return box;
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function reports(query) {
  if (!["by", "since", "until"].some((name) => query.has(name))) query.set("since", isoDay(new Date(Date.now() - (USUAL_DAYS - 1) * 86_400_000)));
  if (!query.has("by")) query.set("by", "partner");

  const results = h("div", { class: "stack" });
  const csv = h("a", { class: "button", download: true }, "Export CSV");
  const legend = h(
    "small",
    {},
    "The figures count transaction sets, and files that are not EDI, by whole days in the agent's time zone. ",
    "Answered and Rejected count those that a 997, 999 or CONTRL has answered, in either direction, and the waits are for that answer.",
  );
  let asked = 0;

  const load = async () => {
    const own = ++asked;
    csv.href = `api/report.csv?${query}`;
    try {
      /** @type {Row[]} */
      const rows = await get(`api/report?${query}`);
      if (own !== asked) return;

      const by = /** @type {Dimension[]} */ (query.get("by")?.split(","));
      // A table that looks the same would keep the sorting of the earlier rows.
      results.replaceChildren(...(rows.length ? [reportTable(rows, by), legend] : [empty("Nothing was exchanged in this period")]));
    } catch (error) {
      if (own === asked) show(results, empty(reason(error)));
    }
  };
  const onChange = () => {
    keepInAddress(query);
    load();
  };
  const filters = filterBar(
    choiceFilter(query, onChange, "by", "A row for each", GROUPINGS),
    partnerFilter(query, onChange),
    dateSpan(query, onChange, { isWholeDays: true }),
  );

  await load();
  return h("div", { class: "stack" }, heading("Reports", csv), filters, results);
}
