// A transaction set in an operator's words, for the list of documents and for an order's thread.

import { h } from "./dom.js";
import { DOCUMENTS, badge, named } from "./format.js";

/** @import {Child} from "./dom.js" */

/**
 * @typedef {{id: string, message: number, created: string, direction: string, partner: string, type: string,
 *   number: ?string, orders: string[], control: string, group: ?string, interchange: string, test: boolean, state: string,
 *   error: ?string, set_aside: boolean, ack: ?string, ack_reason: ?string, ack_message: ?number}} TransactionSet
 */

/** @type {(type: string) => string} */
export const documentName = (type) => named(DOCUMENTS, type) || `Document ${type}`;

/** @type {(number: string, partner: string, label?: string) => HTMLElement} */
export const orderLink = (number, partner, label = number) => h("a", { href: `#/orders?${new URLSearchParams({ number, partner })}` }, label);

/** @type {(set: TransactionSet) => Child} */
export const setLink = ({ id, message, type, number, test }) => [
  h("a", { href: `#/messages/${message}`, "data-key": id }, [documentName(type), number].filter(Boolean).join(" ")),
  test && " ",
  test && badge("test"),
];

/** @type {(set: TransactionSet) => string} */
export const way = ({ direction, partner }) => `${direction === "in" ? "from" : "to"} ${partner}`;

/** @type {(set: TransactionSet) => string} */
export const controlNumbers = ({ type, control, group, interchange }) =>
  [type, `interchange ${interchange}`, group && `group ${group}`, `set ${control}`].filter(Boolean).join(" · ");

/**
 * One badge: a rejection counts for more than the delivery that came before it.
 * @type {(set: TransactionSet) => HTMLElement}
 */
export function setBadge({ state, set_aside: isSetAside, ack }) {
  if (isSetAside) return badge("set-aside");
  if (!ack || !["sent", "delivered", "received"].includes(state)) return badge(state);
  return badge(ack === "awaited" || ack === "overdue" ? `ack-${ack}` : ack);
}

/** @type {(set: TransactionSet) => Child} */
export function ackReason({ ack, ack_reason: reason }) {
  const isTrouble = ack === "rejected" || ack === "accepted-with-errors";
  return isTrouble && reason && h("small", { class: "reason" }, reason.replace(/ \(--[^)]*\)/, ""));
}
