// Partners from a spreadsheet: a preview of all that it would change, and then the import.

import { ApiError, call, get, may } from "./api.js";
import { button, empty, h, heading, reason, show, table, toast } from "./dom.js";
import { counted } from "./format.js";
import { field, sentence } from "./forms.js";
import { PRESETS, isSame } from "./partner-api.js";
import { inWords } from "./setting-words.js";

/** @import {Child} from "./dom.js" */
/** @import {Control, Schema} from "./partner-api.js" */
/**
 * @typedef {{row: number, column: ?string, text: string}} Note
 * @typedef {{column: string, label: string, before: string, after: string}} Cell
 * @typedef {{row: number, name: string, as: string, is_new: boolean, cells: Cell[]}} Row
 * @typedef {{added: number, changed: number, unchanged: number, rows: Row[], errors: Note[], warnings: Note[], digest: string}} Outcome
 */

const ROWS_SHOWN = 200;

/** @type {(content: ArrayBuffer, terms: Record<string, string>) => Promise<Outcome>} */
async function post(content, terms) {
  const answer = await call(`api/partners.csv?${new URLSearchParams(terms)}`, { method: "POST", body: content, headers: { "Content-Type": "text/csv" } });
  return answer.json();
}

/** @type {(title: string, titles: string[], rows: Child[][]) => Child} */
function part(title, titles, rows) {
  const rest = rows.length > ROWS_SHOWN && h("small", {}, `These are the first ${ROWS_SHOWN} of ${rows.length.toLocaleString()}.`);
  return rows.length > 0 && h("section", { class: "stack import-part" }, h("h2", {}, title), table(titles, rows.slice(0, ROWS_SHOWN)), rest);
}

/** @type {(note: Note) => Child[]} */
const noteRow = ({ row, column, text }) => [`Row ${row}`, column ?? "(whole row)", sentence(text)];

/** @type {(row: Row) => Child[]} */
function changeRow({ row, name, as: us, is_new, cells }) {
  /** @type {(cell: Cell) => HTMLElement} */
  const line = ({ label, before, after }) => h("div", {}, h("span", { class: "quiet" }, `${label}: `), before && [h("del", {}, before), " → "], after || "(none of its own)");
  const deed = h("span", { class: `badge ${is_new ? "good" : "busy"}` }, is_new ? "new" : "changed");
  return [`Row ${row}`, [name, " ", deed, h("small", {}, `knows us as ${us}`)], cells.map(line)];
}

/**
 * The form starts a partner signed and encrypted. A row takes the agent's defaults instead, and those may be weaker.
 * @type {(rows: Row[], schema: Schema) => Child}
 */
function weakDefaults(rows, { groups }) {
  /** @type {(row: Row, column: string) => boolean} */
  const gives = ({ cells }, column) => cells.some((cell) => cell.column === column);
  /** @type {(row: Row, control: Control) => boolean} */
  const takesDefault = (row, { field }) => row.is_new && !gives(row, field) && (gives(row, "url") || !field.startsWith("sending."));
  /** @type {(control: Control) => Child} */
  const line = (control) => {
    const count = rows.filter((row) => takesDefault(row, control)).length;
    return count > 0 && h("p", {}, `${control.label}: `, h("strong", {}, inWords(control, control.default)), `, for ${counted(count, "new partner")} (column ${control.field}).`);
  };

  const weak = groups.flatMap(({ controls }) => controls).filter((control) => control.field in PRESETS && !isSame(control.default, PRESETS[control.field]));
  const lines = weak.map(line).filter(Boolean);
  const advice = h("p", {}, "The file does not give these settings, so the agent's defaults apply. Fill in the columns if you want more.");
  return lines.length > 0 && h("section", { class: "card notice warn" }, h("h2", {}, "New partners would have little protection"), advice, ...lines);
}

/** @type {(outcome: Outcome, save: () => Promise<void>) => HTMLElement} */
function verdict({ added, changed, unchanged, errors }, save) {
  if (errors.length > 0) {
    const advice = h("p", {}, "Nothing is imported until all rows are right. Mend them, and choose the file again.");
    return h("section", { class: "card notice bad" }, h("h2", {}, `The file has ${counted(errors.length, "error")}`), advice);
  }
  if (added + changed === 0) return empty("The file changes nothing", `It has ${counted(unchanged, "partner")}, just as we have them.`);

  const counts = `${added.toLocaleString()} to add, ${changed.toLocaleString()} to change and ${unchanged.toLocaleString()} as they are. Nothing is saved yet.`;
  return h("div", { class: "card" }, h("div", { class: "finding" }, h("p", {}, counts), button(`Import ${counted(added + changed, "partner")}`, save, "primary")));
}

/** @returns {Promise<HTMLElement>} */
export async function partnerImport() {
  if (!may("change_partners")) throw new Error("only an admin may change partners");
  /** @type {Schema} */
  const schema = await get("api/partners/schema");
  const result = h("div", { class: "stack", "aria-live": "polite" });
  const file = h("input", { type: "file", accept: ".csv,.tsv,.txt,text/csv", autofocus: true });
  let latest = 0;

  /** @type {(content: ArrayBuffer, digest: string) => Promise<void>} */
  const save = async (content, digest) => {
    try {
      const { added, changed } = await post(content, { digest });
      toast(`Imported: ${added.toLocaleString()} added, ${changed.toLocaleString()} changed.`);
      location.hash = "#/partners";
    } catch (error) {
      if (!(error instanceof ApiError) || ![400, 412].includes(error.status)) throw error;
      await preview(content);
      throw new Error("Nothing is saved, since the partners have changed meanwhile. This is the new preview.", { cause: error });
    }
  };

  /** @type {(content: ArrayBuffer) => Promise<void>} */
  const preview = async (content) => {
    const own = ++latest;
    result.replaceChildren(h("p", { class: "quiet" }, "Reading…"));
    const outcome = await post(content, { preview: "true" });
    if (own !== latest) return;

    show(
      result,
      verdict(outcome, () => save(content, outcome.digest)),
      part("Errors", ["Row", "Column", "What is wrong"], outcome.errors.map(noteRow)),
      weakDefaults(outcome.rows, schema),
      part("Worth checking", ["Row", "Column", "Warning"], outcome.warnings.map(noteRow)),
      part("What would change", ["Row", "Partner", "Changes"], outcome.rows.map(changeRow)),
    );
  };

  // Without this, choosing the same file again after mending it would go unnoticed.
  file.addEventListener("click", () => (file.value = ""));
  file.addEventListener("change", async () => {
    const chosen = file.files?.[0];
    if (!chosen) return;
    await chosen.arrayBuffer().then(preview).catch((error) => show(result, h("p", { class: "problem", role: "alert" }, sentence(reason(error)))));
  });

  const template = h("a", { href: "api/partners.csv", download: true }, "the export");
  const rules = [
    h("p", {}, "Start from ", template, ", which has the names of the columns. Each row adds a partner or changes one, and none is removed."),
    h("p", {}, "A column that is left out stays as it is. An empty cell takes the default, and *** keeps a secret."),
  ];
  return h("div", { class: "stack" }, heading("Import partners"), h("section", { class: "card" }, rules, field("CSV file", file, "You see what would change before anything is saved.")), result);
}
