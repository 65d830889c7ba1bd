// The record of who changed what.

import { get } from "./api.js";
import { button, empty, h, heading, show, table } from "./dom.js";
import { badge, moment } from "./format.js";

/** @typedef {{id: number, time: string, who: string, address: string, action: string, error: ?string}} Change */

const PAGE = 100;

/** @returns {Promise<HTMLElement>} */
export async function changes() {
  const results = h("div", { class: "stack" });
  /** @type {(earlier: Change[]) => Promise<void>} */
  const load = async (earlier) => {
    /** @type {Change[]} */
    const page = await get(`api/changes${earlier.length ? `?cursor=${earlier.at(-1)?.id}` : ""}`);
    const all = [...earlier, ...page];
    const rows = all.map(({ time, who, address, action, error }) => [
      [h("code", {}, action), error && h("div", {}, badge("failed"), " ", h("small", {}, error))],
      [who, h("small", { class: "clipped" }, address)],
      moment(time),
    ]);
    show(results, rows.length ? table(["What", "Who", "Time"], rows) : empty("Nothing has been changed here yet"), page.length === PAGE && button("Show older", () => load(all)));
  };
  await load([]);
  return h("div", { class: "stack" }, heading("Changes"), results);
}
