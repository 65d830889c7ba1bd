// A card that asks for attention.

import { h } from "./dom.js";

/** @import {Child} from "./dom.js" */

/**
 * @typedef {object} Notice
 * @property {string} tone `bad`, `warn`, `busy` or `good`.
 * @property {string} title
 * @property {Child} meaning
 * @property {Child} [actions]
 * @property {(Child[] | HTMLElement)[]} [rows] Each is up to four short cells, or a list item of its own making.
 */

/** @type {(row: Child[] | HTMLElement) => HTMLElement} */
const item = (row) => (Array.isArray(row) ? h("li", {}, row.map((cell) => h("span", {}, cell))) : row);

/** @type {(notice: Notice) => HTMLElement} */
export const notice = ({ tone, title, meaning, actions, rows = [] }) =>
  h(
    "section",
    { class: `card notice ${tone}`, "data-key": title.replace(/^[\d\W]+|s?( or more)?$/g, "") },
    h("div", { class: "heading" }, h("div", {}, h("h2", {}, title), h("small", {}, meaning)), h("div", { class: "actions" }, actions)),
    rows.length > 0 && h("ul", {}, rows.map(item)),
  );

/**
 * A row that leads with a sentence, has its particulars below, and its buttons beside them.
 * @type {(key: string | number, lead: Child, particulars: Child[], ...actions: Child[]) => HTMLElement}
 */
export function toldRow(key, lead, particulars, ...actions) {
  const below = particulars.filter(Boolean).map((particular) => h("span", {}, particular));
  return h("li", { class: "told", "data-key": key }, h("div", {}, h("p", {}, lead), h("small", {}, below)), h("div", { class: "actions" }, ...actions));
}
