// One order: what is late or missing, and the thread of its documents.

import { ApiError, get, path } from "./api.js";
import { ackReason, controlNumbers, documentName, orderLink, setBadge, setLink, way } from "./document-rows.js";
import { card, empty, h, heading, keepFresh, show } from "./dom.js";
import { badge, counted, moment } from "./format.js";
import { notice, toldRow } from "./notice.js";

/** @import {TransactionSet} from "./document-rows.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {{expectation: string, direction: string, type: string, due: string, met: ?string}} Deadline
 * @typedef {{order: string, partner: string, documents: TransactionSet[], missing: string[], complete: boolean,
 *   deadlines: Deadline[]}} Order
 */

/** @type {(type: string) => string} */
const typeName = (type) => (type === "*" ? "Any document" : `${documentName(type)} (${type})`);

/** @type {(deadline: Deadline) => boolean} */
const isLate = ({ due, met }) => !met && Date.parse(due) < Date.now();

/** @type {(order: Order, deadline: Deadline) => HTMLElement} */
function deadlineRow({ partner }, deadline) {
  const { expectation, direction, type, due } = deadline;
  const lead = `${typeName(type)} ${direction === "in" ? "from" : "to"} ${partner}`;
  return toldRow(expectation, lead, [[isLate(deadline) ? "It was due " : "It is due ", moment(due)], expectation]);
}

/** @type {(order: Order, set: TransactionSet) => boolean} */
function isPutRight({ documents }, set) {
  const isCopy = (/** @type {TransactionSet} */ other) => other.type === set.type && other.number === set.number && other.direction === set.direction;
  return documents.findLast(isCopy) !== set;
}

/** @type {(order: Order) => Child[]} */
function standing(order) {
  const { documents, deadlines, missing } = order;
  const inTrouble = documents.filter((set) => {
    const hasTrouble = set.set_aside || ["failed", "unconfirmed"].includes(set.state) || ["rejected", "overdue"].includes(set.ack ?? "");
    return hasTrouble && !isPutRight(order, set);
  });
  const late = deadlines.filter(isLate);
  const due = deadlines.filter((deadline) => !deadline.met && !isLate(deadline));
  const undated = missing.filter((type) => [...late, ...due].every((deadline) => deadline.type !== type));
  const toCome = [...due.map((deadline) => deadlineRow(order, deadline)), ...undated.map((type) => toldRow(type, typeName(type), ["No deadline is set."]))];

  const notices = [
    late.length > 0 && notice({
      tone: "bad",
      title: counted(late.length, "late document"),
      meaning: "The deadline has passed.",
      rows: late.map((deadline) => deadlineRow(order, deadline)),
    }),
    inTrouble.length > 0 && notice({
      tone: "bad",
      title: `${counted(inTrouble.length, "document")} in trouble`,
      meaning: "Each one's message says what to do.",
      rows: inTrouble.map((set) => toldRow(set.id, setLink(set), [way(set), ackReason(set)], setBadge(set))),
    }),
    toCome.length > 0 && notice({ tone: "busy", title: "Still to come", meaning: "The order does not have these yet.", rows: toCome }),
  ].filter(Boolean);
  return notices.length ? notices : [notice({ tone: "good", title: "Nothing is missing", meaning: "The order has all the documents that are expected of it." })];
}

/** @type {(order: Order) => HTMLElement} */
function thread({ documents, deadlines, complete }) {
  /** @type {(set: TransactionSet) => Child} */
  const lateness = (set) => {
    const isItsOwn = (/** @type {Deadline} */ { type, direction }) => type === set.type && direction === set.direction;
    const wasLate = deadlines.filter(isItsOwn).some(({ due, met }) => met && Date.parse(met) > Date.parse(due));
    return wasLate && [" ", badge("late")];
  };
  /** @type {(set: TransactionSet) => HTMLElement} */
  const step = (set) =>
    h(
      "li",
      { "data-key": set.id },
      h("div", {}, setLink(set), ` ${way(set)} `, setBadge(set), lateness(set)),
      h("small", {}, moment(set.created), " · ", controlNumbers(set)),
      ackReason(set),
    );
  return card("Thread", !complete && h("p", { class: "quiet" }, "Older documents may be left out."), h("ol", { class: "timeline" }, documents.map(step)));
}

/**
 * Several partners may have an order with one number.
 * @type {(number: string) => Promise<Child[]>}
 */
async function choiceOfPartner(number) {
  /** @type {{documents: TransactionSet[]}} */
  const { documents } = await get(`api/documents?${new URLSearchParams({ order: number, limit: "1000" })}`);
  const partners = [...new Set(documents.map(({ partner }) => partner))].sort();
  return [heading(`Order ${number}`), card("Several partners have an order with this number", partners.map((name) => h("div", {}, orderLink(number, name, name))))];
}

/** @type {(number: string, partner: string) => Promise<Child[]>} */
async function content(number, partner) {
  /** @type {Order} */
  let found;
  try {
    found = await get(`${path`api/orders/${number}`}?${new URLSearchParams({ partner })}`);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (error.status === 400 && !partner) return choiceOfPartner(number);
    if (error.status !== 404) throw error;
    return [heading(`Order ${number}`), empty(error.message, h("a", { href: `#/messages?${new URLSearchParams({ search: number })}` }, "Search the messages for it"))];
  }

  const toPartner = h("a", { class: "button", href: `#/partners/show?${new URLSearchParams({ name: found.partner })}` }, "The partner");
  return [heading([`Order ${number} `, h("small", {}, `with ${found.partner}`)], toPartner), ...standing(found), thread(found)];
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function order(query) {
  const number = query.get("number");
  const box = h("div", { class: "stack" });
  if (!number) {
    show(box, heading("Order"), empty("No order is chosen", "Choose one by its number among the ", h("a", { href: "#/documents" }, "documents"), "."));
    return box;
  }

  const refresh = async () => show(box, ...(await content(number, query.get("partner") ?? "")));
  await refresh();
  keepFresh(box, 5, refresh);
  return box;
}
