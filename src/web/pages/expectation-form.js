// The form that adds or changes an expectation.

import { change, get, path, session } from "./api.js";
import { button, h, heading, select, toast } from "./dom.js";
import { DOCUMENT_TYPES, UNITS, WEEKDAYS, capitalised, daysOf, lengthOf } from "./expectation-words.js";
import { partnerInput } from "./filters.js";
import { FieldError, checkbox, field, fieldGroup, form } from "./forms.js";

/** @import {Expectation} from "./expectation-words.js" */

const KINDS = [
  ["order", "For each order, within a time"],
  ["clock", "Each day, by a time of day"],
  ["silence", "At least every so often"],
];
const MILLISECONDS = new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }));
const LONGEST_DAYS = 366;

/** @type {(name: string, label: string, time: ?string | undefined, help: string) => HTMLElement} */
function lengthField(name, label, time, help) {
  const { count, unit } = time ? lengthOf(time) : { count: null, unit: "h" };
  const units = [...UNITS].filter(([key]) => ["m", "h", "d", unit].includes(key)).map(([key, word]) => [key, `${word}s`]);
  const controls = h(
    "div",
    { class: "side-by-side" },
    h("input", { name, type: "number", min: 1, step: 1, value: count, "aria-label": label }),
    select({ name: `${name}_unit`, "aria-label": `Unit of ${label.toLowerCase()}` }, units, unit),
  );
  return fieldGroup(label, controls, help);
}

/** @type {(holiday?: string) => HTMLElement} */
function holidayRow(holiday = "") {
  const [first, last] = holiday.split("..");
  const row = h(
    "div",
    { class: "side-by-side" },
    h("input", { name: "holidays", type: "date", value: first, "aria-label": "First day off" }),
    "to",
    h("input", { name: "holiday_end", type: "date", value: last, "aria-label": "Last day off" }),
    button("Remove", () => {
      row.dispatchEvent(new Event("input", { bubbles: true }));
      row.remove();
    }),
  );
  return row;
}

/** @type {(known: Partial<Expectation>) => HTMLElement} */
function holidaysField({ holidays = [], except }) {
  const add = button("Add a holiday", () => {
    const row = holidayRow();
    add.before(row);
    row.querySelector("input")?.focus();
  });
  const help = except
    ? `Its holidays now come from the file ${except}. Saving here ends that, and only the dates above count.`
    : "Nothing is due on these days. For a single day, leave the second date empty.";
  return fieldGroup("Holidays", h("div", { class: "one-a-line" }, holidays.map(holidayRow), add), help);
}

/** @type {(known: Partial<Expectation>) => HTMLElement} */
function daysField({ days }) {
  const chosen = days ? daysOf(days) : [...WEEKDAYS.keys()];
  const boxes = [...WEEKDAYS].map(([day, name]) => checkbox(name.slice(0, 3), { name: "days", value: day, checked: chosen.includes(day) }));
  return fieldGroup("Working days", h("div", { class: "ticks-row" }, boxes), "On other days nothing is due, and the time allowed stands still.");
}

/** @type {(known: Partial<Expectation>) => HTMLElement} */
function zoneField({ zone }) {
  const zones = [...new Set([zone ?? "UTC", "UTC", ...Intl.supportedValuesOf("timeZone")])];
  const choices = [["", "The partner's, or else the agent's"], ...zones.map((name) => [name, name.replaceAll("_", " ")])];
  return field("Time zone", select({ name: "zone" }, choices, zone), "The times and days above are in this zone.");
}

/**
 * The choice of a kind, and the fields of the one that is chosen.
 * @type {(known: Partial<Expectation>) => HTMLElement[]}
 */
function deadlineFields({ by, not_before, every, after, within }) {
  /** @type {(...fields: HTMLElement[]) => HTMLFieldSetElement} */
  const part = (...fields) => h("fieldset", { class: "fields plain" }, fields);
  const parts = new Map(Object.entries({
    order: part(
      field("Starts with", h("input", { name: "after", value: after ?? "850", list: "document-types", required: true }), "The type of document that starts the clock for its order."),
      lengthField("within", "Time allowed", within, "From that document until the expected one."),
    ),
    clock: part(
      field("Due by", h("input", { name: "by", type: "time", value: by === "24:00" ? "00:00" : by, required: true }), "Midnight means the end of the day."),
      field("Counts from", h("input", { name: "not_before", type: "time", value: not_before }), "Optional. An earlier document does not count. A later time is on the evening before."),
    ),
    silence: part(lengthField("every", "Longest silence", every, "From one document until the next.")),
  }));

  const kind = select({ name: "kind" }, KINDS, by ? "clock" : every ? "silence" : "order");
  const showChosen = () => {
    for (const [name, fields] of parts) fields.hidden = fields.disabled = name !== kind.value;
  };
  kind.addEventListener("change", showChosen);
  showChosen();
  return [field("Deadline", kind, "Orders are matched by their number. The other two watch the partner's traffic as a whole."), ...parts.values()];
}

/** @type {(data: FormData, name: string) => ?string} */
const timeIn = (data, name) => (data.get(name) ? `${Number(data.get(name))}${data.get(`${name}_unit`)}` : null);

/** @type {(time: string) => number} */
function millisecondsOf(time) {
  const { count, unit } = lengthOf(time);
  return count * (MILLISECONDS.get(unit) ?? 0);
}

/** @type {(data: FormData, name: string) => string} */
function neededTime(data, name) {
  const time = timeIn(data, name);
  if (!time) throw new FieldError(name, "This is needed");
  if (millisecondsOf(time) > millisecondsOf(`${LONGEST_DAYS}d`)) throw new FieldError(name, `It can be ${LONGEST_DAYS} days at most`);
  return time;
}

/** @type {(data: FormData) => Partial<Expectation>} */
function deadlineIn(data) {
  switch (data.get("kind")) {
    case "clock":
      return { by: String(data.get("by")).replace(/^00:00$/, "24:00"), not_before: String(data.get("not_before")) || null };
    case "silence":
      return { every: neededTime(data, "every") };
    default:
      return { after: String(data.get("after")).trim(), within: neededTime(data, "within") };
  }
}

/** @type {(data: FormData) => string[]} */
function holidaysIn(data) {
  const ends = data.getAll("holiday_end");
  return data.getAll("holidays").flatMap((first, index) => {
    const last = ends[index];
    if (last && (!first || last < first)) throw new FieldError("holidays", "A holiday's second date cannot come before its first");
    return first ? [last ? `${first}..${last}` : String(first)] : [];
  });
}

/** @type {(data: FormData) => Partial<Expectation>} */
function expectationIn(data) {
  const days = data.getAll("days");
  if (days.length === 0) throw new FieldError("days", "Tick at least one day");
  return {
    direction: String(data.get("direction")),
    partner: String(data.get("partner")).trim() || "*",
    type: String(data.get("type")).trim() || "*",
    ...deadlineIn(data),
    warn_before: timeIn(data, "warn_before"),
    days: days.length < WEEKDAYS.size ? days.join(",") : null,
    zone: String(data.get("zone")) || null,
    holidays: holidaysIn(data),
  };
}

/**
 * The agent starts a refusal with the field that it is about, which the API names as the option is named.
 * @type {(error: Error) => never}
 */
function throwAtField(error) {
  const named = /^(?:the |--)?([a-z_-]+): (.*)/.exec(error.message);
  if (named) throw new FieldError(named[1], named[2]);
  const subject = /^--([a-z-]+) (.*)/.exec(error.message);
  if (subject) throw new FieldError(subject[1].replace("-", "_"), `This ${subject[2]}`);
  throw error;
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function expectationForm(query) {
  /** @type {Expectation[]} */
  const all = await get("api/expectations");
  const existing = all.find(({ name }) => name === query.get("name"));
  if (query.has("name") && !existing) throw new Error(`there is no expectation ${query.get("name")}`);
  /** @type {Partial<Expectation>} */
  const known = existing ?? { partner: query.get("partner") ?? session.partners?.[0] };

  /** @type {(data: FormData) => Promise<void>} */
  const save = async (data) => {
    const name = String(data.get("name")).trim();
    if (!existing && all.some((other) => other.name === name)) throw new FieldError("name", "Another expectation has this name");
    await change("PUT", path`api/expectations/${name}`, expectationIn(data)).catch(throwAtField);
    toast(`The expectation ${name} is saved.`);
    location.hash = "#/expectations";
  };

  const nameHelp = session.partners ? "It starts with the partner's name and a dot, as in retail.orders." : "Letters, digits, dots and dashes, such as ship-notices. Alerts give it.";
  const isFromFile = /:\d+$/.test(existing?.source ?? "");
  const types = [...DOCUMENT_TYPES].map(([type, name]) => h("option", { value: type }, capitalised(name)));
  const fields = [
    isFromFile && h("p", { class: "quiet" }, `This comes from the configuration file (${existing?.source}). What you save here takes its place until that line is changed.`),
    field("Name", h("input", { name: "name", value: known.name, required: true, readonly: Boolean(existing), autofocus: !existing, maxlength: 64 }), nameHelp),
    h(
      "div",
      { class: "fields" },
      field("Who sends it", select({ name: "direction" }, [["out", "We do"], ["in", "The partner does"]], known.direction), "Ours counts once it has got through."),
      field("Partner", partnerInput({ name: "partner", value: known.partner === "*" ? "" : known.partner, placeholder: session.partners ? "" : "Each partner", required: Boolean(session.partners) }), !session.partners && "Empty watches each partner on its own."),
    ),
    field("Document", h("input", { name: "type", value: known.type === "*" ? "" : known.type, list: "document-types", placeholder: "Any document" }), "A type such as 856 or DESADV, or a file name such as stock-*.csv."),
    h("datalist", { id: "document-types" }, types),
    h("h2", {}, "When it is due"),
    ...deadlineFields(known),
    lengthField("warn_before", "Early warning", known.warn_before, "Optional. You also get an alert this long before the deadline."),
    h("h2", {}, "Days off"),
    daysField(known),
    holidaysField(known),
    zoneField(known),
  ];
  return h("div", { class: "stack narrow" }, heading(existing ? `Edit ${existing.name}` : "Add an expectation"), form("Save", save, ...fields));
}
