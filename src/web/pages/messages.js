// The list of messages: searched as you type, with a total, and with actions on the rows that are ticked.

import { get, may } from "./api.js";
import { empty, h, heading, keepFresh, reason, show } from "./dom.js";
import { choiceFilter, dateSpan, filterBar, otherFilters, partnerFilter, setOrDelete, textFilter, withLocalDays } from "./filters.js";
import { moment, withoutKind, zoneField } from "./format.js";
import { checkbox } from "./forms.js";
import { GrowingList, isAtWorkIn } from "./growing-list.js";
import { messageTable } from "./message-rows.js";
import { keepInAddress, pageMemory } from "./place.js";
import { Ticks } from "./ticks.js";

/** @import {Message} from "./api.js" */
/** @import {Child} from "./dom.js" */

const STATES = ["queued", "sending", "awaiting-receipt", "sent", "delivered", "unconfirmed", "failed", "cancelled", "received", "rejected"];
const EXACT_SHOWN = "50";

/**
 * The filters that only a link sets.
 * @type {Record<string, (value: string) => Child>}
 */
const LINKED_FILTERS = {
  from: (name) => `From ${name}`,
  to: (name) => `To ${name}`,
  ack: (state) => `Acknowledgement ${state}`,
  open: () => "Not dealt with",
  since: (time) => time.includes("T") && ["From ", moment(time)],
  until: (time) => time.includes("T") && ["Before ", moment(time)],
};

/** @type {(query: URLSearchParams) => URLSearchParams} */
function apiQuery(query) {
  const words = withLocalDays(query);
  setOrDelete(words, "search", withoutKind(query.get("search") ?? ""));
  return words;
}

/**
 * The messages that have what is searched for as a whole number.
 * @type {(words: URLSearchParams) => Promise<Message[]>}
 */
async function exactMatches(words) {
  const text = words.get("search") ?? "";
  if (!/\d/.test(text)) return [];

  const byNumber = new URLSearchParams({ ...Object.fromEntries(words), number: text, limit: EXACT_SHOWN });
  byNumber.delete("search");
  return (await get(`api/messages?${byNumber}`)).messages;
}

/**
 * Somebody who has typed a partner's name into the search is shown the way to its messages.
 * @type {(text: ?string) => Promise<Child>}
 */
async function wayToPartner(text) {
  const page = text && (await get(`api/partners?${new URLSearchParams({ search: text, limit: "1" })}`));
  const name = page?.partners[0]?.name;
  const fits = name?.toLowerCase().includes(text?.toLowerCase());
  return fits && h("a", { href: `#/messages?${new URLSearchParams({ partner: name })}` }, `Show the messages of ${name}.`);
}

/** @type {(query: URLSearchParams, hint: Child) => HTMLElement} */
function nothingFound(query, hint) {
  if (query.has("search")) {
    return empty("No message matches", "The search reads order, invoice and control numbers, file names, subjects, Message-IDs and errors. ", hint);
  }
  if (query.has("attention")) return empty("Nothing here needs attention", "Each of these messages has got through, or has been dealt with.");
  if (query.size) return empty("No message matches", h("a", { href: "#/messages" }, "Show all messages"));
  return empty("No messages yet", "What you send, and what partners send you, will be here.");
}

/** @type {(query: URLSearchParams, narrow: () => void) => HTMLElement} */
function filters(query, narrow) {
  /** @type {(event: {target: HTMLInputElement}) => void} */
  const chooseAttention = (event) => {
    setOrDelete(query, "attention", event.target.checked ? "true" : "");
    narrow();
  };
  return filterBar(
    textFilter(query, narrow, "search", "Search", { type: "search", autofocus: true, placeholder: "Order, file or control number" }),
    partnerFilter(query, narrow),
    choiceFilter(query, narrow, "state", "State", [["", "Any state"], ...STATES.map((state) => [state, state.replace("-", " ")])]),
    dateSpan(query, narrow),
    checkbox("Needs attention", { checked: query.has("attention"), change: chooseAttention }),
  );
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function messages(query) {
  const memory = pageMemory();
  const results = h("div", { class: "stack" });
  const linked = h("div", { class: "chips" });
  const csv = h("a", { class: "button", download: true }, "Export CSV");

  let total = { count: 0, is_cut: false };
  /** @type {Message[]} */
  let exact = [];
  /** @type {Child} */
  let hint = null;

  /** @type {GrowingList<Message>} */
  const list = new GrowingList(async (paging) => {
    const words = String(apiQuery(query));
    const page = await get(`api/messages?${words}&${new URLSearchParams(paging)}&count=${!paging.cursor}`);
    if (page.total && words === String(apiQuery(query))) total = page.total;
    return { rows: page.messages, hasMore: page.next !== null };
  }, memory);
  const ticks = new Ticks((memory.ticked ??= new Map()), { box: results, query: () => apiQuery(query), refresh: () => load(true), mayAct: may("act") });

  function draw() {
    const others = list.rows.filter((row) => exact.every(({ id }) => id !== row.id));
    const isParted = exact.length > 0 && others.length > 0;
    /** @type {(title: string, rows: Message[]) => Child} */
    const part = (title, rows) => rows.length > 0 && [isParted && h("h2", {}, title), messageTable(rows, (message) => ticks.boxFor(message))];

    const isNothing = exact.length + others.length === 0;
    show(results, part("With exactly this number", exact), part("Other matches", others), isNothing && nothingFound(query, hint), list.olderButton(draw));
    ticks.follow([...exact, ...others], total);
  }

  /** @type {(keepsOldest: boolean) => Promise<void>} */
  async function load(keepsOldest) {
    const words = apiQuery(query);
    const [isLatest, found] = await Promise.all([list.load(keepsOldest), exactMatches(words)]);
    const way = list.rows.length === 0 && (await wayToPartner(query.get("search")));
    if (!isLatest || String(words) !== String(apiQuery(query))) return;

    exact = found;
    hint = way;
    csv.href = `api/messages.csv?${words}&${zoneField()}`;
    draw();
  }

  let hasFailed = false;
  /** @type {(keepsOldest: boolean) => Promise<void>} */
  async function start(keepsOldest) {
    show(linked, otherFilters(query, LINKED_FILTERS));
    try {
      await load(keepsOldest);
      hasFailed = false;
    } catch (error) {
      hasFailed = true;
      csv.removeAttribute("href");
      show(results, empty("The search has failed", reason(error)));
    }
    ticks.bar.hidden = hasFailed;
  }

  function narrow() {
    keepInAddress(query);
    ticks.clear();
    start(false);
  }

  await start(true);
  keepFresh(results, 5, () => (hasFailed ? start(false) : load(list.isLong || !ticks.isEmpty || isAtWorkIn(results))));

  const toSend = may("act") && h("a", { class: "button primary", href: "#/messages/send" }, "Send a file");
  return h("div", { class: "stack" }, heading("Messages", csv, toSend), filters(query, narrow), linked, h("div", {}, ticks.bar, results));
}
