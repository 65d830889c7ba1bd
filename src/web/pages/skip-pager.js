// Previous and Next under a list whose place is the field `skip` of its query.

import { button, empty, h, reason, show } from "./dom.js";
import { keepInAddress } from "./place.js";

export const PAGE_SIZE = 50;

/** @type {(query: URLSearchParams) => number} */
export const skipped = (query) => Math.max(0, Math.trunc(Number(query.get("skip"))) || 0);

/**
 * The named fields of a page's query, with its place, for the API.
 * @type {(query: URLSearchParams, names: string[]) => URLSearchParams}
 */
export function pageQuery(query, names) {
  const asked = new URLSearchParams([...query].filter(([name, value]) => names.includes(name) && value));
  asked.set("skip", String(skipped(query)));
  asked.set("limit", String(PAGE_SIZE));
  return asked;
}

/**
 * Goes to the last page if the list has become too short for the present one, and says whether it did.
 * @type {(query: URLSearchParams, total: number) => boolean}
 */
export function stepBackIfBeyond(query, total) {
  if (skipped(query) === 0 || skipped(query) < total) return false;
  query.set("skip", String(Math.floor(Math.max(0, total - 1) / PAGE_SIZE) * PAGE_SIZE));
  return true;
}

/**
 * What loads a list anew: `turn` after its place has changed, and `filter` after a filter has, which goes to its first page.
 * @type {(query: URLSearchParams, list: Element, load: () => Promise<void>) => {turn: () => Promise<void>, filter: () => Promise<void>}}
 */
export function reloaders(query, list, load) {
  const turn = () => {
    keepInAddress(query);
    return load().catch((error) => show(list, empty("The list cannot be shown", reason(error))));
  };
  const filter = () => {
    query.delete("skip");
    return turn();
  };
  return { turn, filter };
}

/** @type {(query: URLSearchParams, total: number, noun: string, onChange: () => Promise<unknown>) => HTMLElement} */
export function pager(query, total, noun, onChange) {
  const skip = skipped(query);
  const last = Math.min(total, skip + PAGE_SIZE);
  /** @type {(label: string, target: number) => HTMLElement} */
  const step = (label, target) =>
    button(label, async () => {
      query.set("skip", String(Math.max(0, target)));
      await onChange();
      document.querySelector(".filter-bar")?.scrollIntoView();
    });

  const all = `${total.toLocaleString()} ${noun}${total === 1 ? "" : "s"}`;
  const place = total > PAGE_SIZE ? `${(skip + 1).toLocaleString()} to ${last.toLocaleString()} of ${all}` : all;
  const steps = [skip > 0 && step("Previous", skip - PAGE_SIZE), last < total && step("Next", skip + PAGE_SIZE)];
  return h("div", { class: "heading" }, h("small", { role: "status" }, place), h("div", { class: "actions" }, steps));
}
