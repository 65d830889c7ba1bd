// The record of changes.

import { get, may } from "./api.js";
import { button, empty, h, heading, reason, show, table } from "./dom.js";
import { choiceFilter, dateSpan, filterBar, partnerFilter, textFilter, withLocalDays } from "./filters.js";
import { counted, explained, moment } from "./format.js";
import { sentence } from "./forms.js";
import { keepInAddress } from "./place.js";

/**
 * @typedef {{subject: string, label: string, before: ?string, after: ?string}} Detail
 * @typedef {{id: number, time: string, kind: string, face: string, who: string, address: string, summary: string,
 *   reason: ?string, details: Detail[]}} Change
 * @typedef {{messages: number, record_entries: number, record_hashes: string[], differences: string[]}} Audit
 * @typedef {import("./dom.js").Child} Child
 */

const PAGE = 100;
/** An entry with more details has them folded away. */
const DETAILS_SHOWN = 4;
const TIME = /(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)/;
const KINDS = [["", "Any kind"], ["change", "Changes"], ["login", "Logins"], ["refusal", "Refusals"], ["download", "Downloads"]];
const FACES = [
  ["", "Any way"],
  ["api", "Web and API"],
  ["console", "Console"],
  ["file", "Configuration file"],
  ["reload", "Reload"],
  ["work-order", "Work order"],
  ["table", "Table"],
  ["admin", "Admin"],
  ["partner", "Partner"],
  ["agent", "The agent itself"],
];

/** @type {(value: string) => (string | HTMLElement)[]} */
function valueOf(value) {
  if (value.startsWith("***")) return [value.includes("another") ? "another secret" : "a secret"];
  return value.split(TIME).map((part) => (TIME.test(part) && Date.parse(part) ? moment(part) : part));
}

/** @type {(detail: Detail) => HTMLElement} */
function detailLine({ label, before, after }) {
  const old = before === null ? "not set" : h("del", {}, valueOf(before));
  const fresh = after === null ? "not set" : h("ins", {}, valueOf(after));
  return h("li", {}, `${label}: `, old, " → ", fresh);
}

/** @type {(details: Detail[]) => Child} */
function detailsOf(details) {
  const subjects = [...Map.groupBy(details, ({ subject }) => subject)];
  const lists = subjects.map(([subject, own]) => h("div", { class: "difference" }, h("span", {}, subject), h("ul", {}, own.map(detailLine))));
  return details.length > DETAILS_SHOWN ? h("details", {}, h("summary", {}, `${counted(details.length, "value")} changed`), lists) : lists;
}

/**
 * An explanation opens with its plain sentence. What follows that is written for the terminal.
 * @type {(error: string) => string}
 */
function inShort(error) {
  const [cause, finding] = explained(error);
  return sentence(finding ? finding.split(/(?<=\.) (?=[A-Z])/)[0] : cause);
}

/** @type {(entry: Change) => Child[]} */
function changeRow({ time, kind, face, who, address, summary, reason, details }) {
  const outcome = h("span", { class: "badge bad" }, kind === "refusal" ? "refused" : "failed");
  const way = FACES.find(([name]) => name === face)?.[1] ?? face;
  return [
    h("div", {}, h("div", { class: "summary" }, summary, " ", reason !== null && outcome), reason !== null && h("small", {}, inShort(reason)), detailsOf(details)),
    [who, h("small", {}, address ? `${way}, from ${address}` : way)],
    moment(time),
  ];
}

/** @type {(audit: Audit) => HTMLElement} */
function auditNotice({ messages, record_entries, record_hashes, differences }) {
  const checked = `Checked: ${record_entries.toLocaleString()} of the record's entries, and ${counted(messages, "stored message")}.`;
  if (differences.length > 0) {
    const findings = differences.map((text) => h("p", {}, sentence(text)));
    return h("section", { class: "card notice bad" }, h("h2", {}, `The check found ${counted(differences.length, "difference")}`), findings, h("small", {}, checked));
  }

  return h(
    "section",
    { class: "card notice good" },
    h("h2", {}, "The record is intact"),
    h("p", {}, "Each entry fits the one before it. ", checked),
    h("small", {}, "Keep this hash where the agent's administrators cannot change it. With it, a later check can show that the record was not written anew."),
    record_hashes.map((hash) => h("code", { class: "codes" }, hash)),
  );
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function changes(query) {
  const results = h("div", { class: "stack changes" });
  const verdict = h("div", { class: "verdict", "aria-live": "polite" });
  const csv = h("a", { class: "button", download: true }, "Export CSV");
  const check = may("audit") && button("Check the record", async () => show(verdict, auditNotice(await get("api/audit"))));
  let asked = 0;

  /** @type {(earlier: Change[]) => Promise<void>} */
  const load = async (earlier) => {
    const own = ++asked;
    const search = withLocalDays(query);
    csv.href = `api/changes.csv?${search}`;
    if (earlier.length > 0) search.set("cursor", String(earlier.at(-1)?.id));
    /** @type {Change[]} */
    const page = await get(`api/changes?${search}`);
    if (own !== asked) return;

    const all = [...earlier, ...page];
    const nothing = empty(query.size ? "No entry matches" : "Nothing has been changed here yet");
    const older = page.length === PAGE && button("Show older", () => load(all));
    show(results, all.length ? table(["What", "Who", "Time"], all.map(changeRow)) : nothing, older);
  };

  const loadNewest = () => load([]).catch((error) => show(results, empty(reason(error))));
  const onChange = () => {
    keepInAddress(query);
    loadNewest();
  };
  const filters = filterBar(
    textFilter(query, onChange, "search", "Search", { type: "search", placeholder: "A name, URL or other value" }),
    partnerFilter(query, onChange),
    textFilter(query, onChange, "who", "Who", { placeholder: "Anybody" }),
    choiceFilter(query, onChange, "kind", "Kind", KINDS),
    choiceFilter(query, onChange, "face", "Way", FACES),
    dateSpan(query, onChange),
  );

  await loadNewest();
  return h("div", { class: "stack" }, heading("Changes", check, csv), verdict, filters, results);
}
