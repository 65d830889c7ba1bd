// The record of changes.

import { get } from "./api.js";
import { button, empty, field, h, heading, reason, select, show, table } from "./dom.js";
import { badge, moment } from "./format.js";

/** @typedef {{subject: string, setting: string, before: ?string, after: ?string, source: ?string}} Difference */
/**
 * @typedef {{id: number, time: string, kind: string, face: string, who: string, address: string, action: string,
 *   error: ?string, differences: Difference[]}} Change
 */

const PAGE = 100;
const KINDS = [["", "All"], ["change", "Changes"], ["login", "Logins"], ["refusal", "Refusals"], ["download", "Downloads"]];
const FACES = [
  ["", "All"],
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

/** @type {(difference: Difference) => HTMLElement} */
const differenceLine = ({ subject, setting, before, after }) =>
  h("div", {}, h("small", {}, `${subject}, ${setting}: `, before !== null && h("del", {}, before), " ", after !== null && h("ins", {}, after)));

/** @type {(all: Change[]) => HTMLElement} */
const changeTable = (all) =>
  table(
    ["What", "Who", "Time"],
    all.map(({ time, kind, face, who, address, action, error, differences }) => {
      const failure = error && h("div", {}, badge(kind === "refusal" ? "rejected" : "failed"), " ", h("small", {}, error));
      const way = FACES.find(([name]) => name === face)?.[1] ?? face;
      return [
        [h("code", {}, action), differences.map(differenceLine), failure],
        [who, h("small", { class: "clipped" }, address ? `${way}, from ${address}` : way)],
        moment(time),
      ];
    }),
  );

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function changes(query) {
  const results = h("div", { class: "stack" });
  const csv = h("a", { class: "button", download: true }, "Export CSV");
  let asked = 0;

  /** @type {(earlier: Change[]) => Promise<void>} */
  const load = async (earlier) => {
    const own = ++asked;
    /** @type {Change[]} */
    const page = await get(`api/changes?${query}${earlier.length ? `&cursor=${earlier.at(-1)?.id}` : ""}`);
    if (own !== asked) return;

    const all = [...earlier, ...page];
    csv.href = `api/changes.csv?${query}`;
    const nothing = empty(query.size ? "No entry matches" : "Nothing has been changed here yet");
    show(results, all.length ? changeTable(all) : nothing, page.length === PAGE && button("Show older", () => load(all)));
  };

  /** @type {(name: string, type: string) => HTMLElement} */
  const input = (name, type) => h("input", { name, type, value: query.get(name) ?? "" });
  const filters = h(
    "form",
    { class: "filters many", role: "search" },
    field("Search", input("search", "search")),
    field("Partner", input("partner", "text")),
    field("Who", input("who", "text")),
    field("Kind", select({ name: "kind" }, KINDS, query.get("kind"))),
    field("Way", select({ name: "face" }, FACES, query.get("face"))),
    field("From", input("since", "date")),
    field("To", input("until", "date")),
  );
  filters.addEventListener("submit", (event) => event.preventDefault());
  filters.addEventListener("input", () => {
    for (const [name, value] of new FormData(filters)) {
      if (value) query.set(name, String(value));
      else query.delete(name);
    }
    history.replaceState(null, "", query.size ? `#/changes?${query}` : "#/changes");
    load([]).catch((error) => show(results, empty("The record cannot be read", reason(error))));
  });

  await load([]);
  return h("div", { class: "stack" }, heading("Changes", csv), filters, results);
}
