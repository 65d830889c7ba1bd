// The list of documents: a row for each transaction set, however many a file holds.

import { get } from "./api.js";
import { ackReason, controlNumbers, orderLink, setBadge, setLink, way } from "./document-rows.js";
import { empty, h, heading, keepFresh, reason, show, table } from "./dom.js";
import { choiceFilter, dateSpan, filterBar, otherFilters, partnerFilter, textFilter, withLocalDays } from "./filters.js";
import { DOCUMENTS, counted, moment } from "./format.js";
import { GrowingList, isAtWorkIn } from "./growing-list.js";
import { keepInAddress, pageMemory } from "./place.js";

/** @import {TransactionSet} from "./document-rows.js" */
/** @import {Child} from "./dom.js" */

const ORDERS_SHOWN = 3;
const ACKS = ["awaited", "overdue", "accepted", "accepted-with-errors", "rejected"];

/** @type {(set: TransactionSet) => Child} */
function orders({ orders: numbers, partner }) {
  const links = numbers.slice(0, ORDERS_SHOWN).map((number) => h("div", {}, orderLink(number, partner)));
  return [...links, numbers.length > ORDERS_SHOWN && h("small", {}, `and ${numbers.length - ORDERS_SHOWN} more`)];
}

/** @type {(sets: TransactionSet[]) => HTMLElement} */
function documentTable(sets) {
  const rows = sets.map((set) => [
    h("div", {}, setLink(set), h("small", {}, controlNumbers(set)), ackReason(set)),
    orders(set),
    way(set),
    setBadge(set),
    moment(set.created),
  ]);
  const element = table(["Document", "Order", "Partner", "State", "Time"], rows);
  element.classList.add("listing", "documents");
  element.querySelectorAll("tbody tr").forEach((row, index) => row.setAttribute("data-key", sets[index].id));
  return element;
}

/** @type {(query: URLSearchParams, narrow: () => void) => HTMLElement} */
function filters(query, narrow) {
  const types = h("datalist", { id: "document-types" }, Object.entries(DOCUMENTS).map(([type, name]) => h("option", { value: type }, name)));
  return filterBar(
    textFilter(query, narrow, "order", "Order number", { autofocus: true }),
    textFilter(query, narrow, "number", "Own number", { placeholder: "Invoice, ASN…" }),
    textFilter(query, narrow, "type", "Type", { list: types.id, placeholder: "Any type" }),
    partnerFilter(query, narrow),
    choiceFilter(query, narrow, "direction", "Direction", [["", "Both ways"], ["in", "Received"], ["out", "Sent"]]),
    choiceFilter(query, narrow, "ack", "Acknowledgement", [["", "Any"], ...ACKS.map((ack) => [ack, ack.replaceAll("-", " ")])]),
    dateSpan(query, narrow),
    types,
  );
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function documents(query) {
  const results = h("div", { class: "stack" });
  const linked = h("div", { class: "chips" });
  let isComplete = true;

  /** @type {GrowingList<TransactionSet>} */
  const list = new GrowingList(async (paging) => {
    const page = await get(`api/documents?${withLocalDays(query)}&${new URLSearchParams(paging)}`);
    isComplete = page.complete;
    return { rows: page.documents, hasMore: page.next !== null };
  }, pageMemory());

  function draw() {
    const nothing = query.size
      ? empty("No document matches", "A number must be whole here. For a part of one, search the ", h("a", { href: "#/messages" }, "messages"), ".")
      : empty("No documents yet", "Each X12 or EDIFACT order, invoice and ship notice will be here, however many a file holds.");
    const count = counted(list.rows.length, "document");
    show(
      results,
      !isComplete && h("p", { class: "quiet" }, "Older messages are still being read, so some documents may be missing."),
      list.rows.length > 0 && h("strong", {}, list.hasMore ? `The newest ${count}` : count),
      list.rows.length ? documentTable(list.rows) : nothing,
      list.olderButton(draw),
    );
  }

  let hasFailed = false;
  /** @type {(keepsOldest: boolean) => Promise<void>} */
  async function load(keepsOldest) {
    if (await list.load(keepsOldest)) draw();
  }

  /** @type {(keepsOldest: boolean) => Promise<void>} */
  async function start(keepsOldest) {
    show(linked, otherFilters(query, { message: (id) => `In message ${id}` }));
    hasFailed = false;
    await load(keepsOldest).catch((error) => {
      hasFailed = true;
      show(results, empty("The search has failed", reason(error)));
    });
  }

  function narrow() {
    keepInAddress(query);
    start(false);
  }

  await start(true);
  keepFresh(results, 5, () => (hasFailed ? start(false) : load(list.isLong || isAtWorkIn(results))));
  return h("div", { class: "stack" }, heading("Documents"), filters(query, narrow), linked, results);
}
