// The list of messages, searched as you type.

import { get, may } from "./api.js";
import { button, empty, h, heading, keepFresh, reason, select, show, table } from "./dom.js";
import { badge, gist, messageLink, moment, route, size, withoutKind } from "./format.js";

/** @import {Message, Pair} from "./api.js" */

const PAGE = 50;
const STATES = ["queued", "sending", "awaiting-receipt", "sent", "delivered", "unconfirmed", "failed", "cancelled", "received", "rejected"];

/** @type {(found: Message[]) => HTMLElement} */
export const messageTable = (found) =>
  table(
    ["Document", "From → to", "State", "Size", "Time"],
    found.map((message) => {
      const notes = [message.edi && message.filename, message.edi?.interchanges[0] && `control number ${message.edi.interchanges[0]}`];
      const replaced = message.replaced_by && `Replaced by message ${message.replaced_by}`;
      const note = replaced || (message.error ? gist(message.error) : notes.filter(Boolean).join(" · "));
      return [[messageLink(message), note && h("small", { class: "clipped" }, note)], route(message), badge(message.state), size(message.size), moment(message.created)];
    }),
  );

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function messages(query) {
  const [results, csv, others] = [h("div", { class: "stack" }), h("a", { class: "button", download: true }, "Export CSV"), h("div")];
  /** @type {Message[]} */
  let shown = [];
  let asked = 0;
  /** @type {Promise<string[]>} */
  const names = get("api/pairs").then((/** @type {Pair[]} */ pairs) => [...new Set(pairs.flatMap(({ from, to }) => [from, to]))]);
  /**
   * The AS2 name that is typed, or the only one that starts so.
   * @type {(text: string) => Promise<string | undefined>}
   */
  const nameFor = async (text) => {
    const fitting = (await names).filter((name) => name.toLowerCase().startsWith(text.toLowerCase()));
    return fitting.length === 1 ? fitting[0] : fitting.find((name) => name === text);
  };

  /** @type {(cursor?: number) => Promise<void>} */
  const load = async (cursor) => {
    const own = ++asked;
    const [words, search] = [new URLSearchParams(query), query.get("search") ?? ""];
    if (search) words.set("search", withoutKind(search));
    for (const side of ["from", "to"]) {
      const text = query.get(side);
      if (text) words.set(side, (await nameFor(text)) ?? text);
    }
    /** @type {{messages: Message[], next: ?number}} */
    const page = await get(`api/messages?${words}&limit=${PAGE}${cursor ? `&cursor=${cursor}` : ""}`);
    const name = search && !page.messages.length && (await nameFor(search));
    if (own !== asked) return;
    shown = cursor ? [...shown, ...page.messages] : page.messages;
    csv.href = `api/messages.csv?${words}`;
    const byName = name && ["from", "to"].map((side) => h("a", { href: `#/messages?${new URLSearchParams({ [side]: name })}` }, ` Messages ${side} ${name}.`));
    const nothing = query.size
      ? empty("No message matches", "The search reads order, invoice and control numbers, file names, subjects, Message-IDs and errors.", byName)
      : empty("No messages yet", "What you send, and what partners send you, will be here.");
    const { next } = page;
    show(results, shown.length ? messageTable(shown) : nothing, next && Object.assign(button("Show older", () => load(next)), { value: next }));
  };

  /** @type {(name: string, value: string) => void} */
  const narrow = (name, value) => {
    if (value) query.set(name, value);
    else query.delete(name);
    history.replaceState(null, "", `#/messages?${query}`);
    load().catch((error) => show(results, empty("The search has failed", reason(error))));
  };

  let typing = 0;
  /** @type {(name: string, label: string, more?: object) => HTMLElement} */
  const text = (name, label, more) => {
    const box = h("input", { "aria-label": label, placeholder: label, value: query.get(name), ...more });
    box.addEventListener("input", () => {
      query.set(name, box.value.trim());
      clearTimeout(typing);
      typing = setTimeout(() => box.isConnected && narrow(name, box.value.trim()), 200);
    });
    return box;
  };
  /** @type {(name: string, label: string, choices: string[][]) => HTMLElement} */
  const choice = (name, label, choices) => select({ "aria-label": label, change: (event) => narrow(name, event.target.value) }, choices, query.get(name));
  const filters = h(
    "div",
    { class: "filters", role: "search" },
    text("search", "Order, file or control number", { type: "search", autofocus: true }),
    text("from", "From"),
    text("to", "To"),
    choice("state", "State", [["", "Any state"], ...STATES.map((state) => [state, state.replace("-", " ")])]),
    choice("since", "Time", [["", "Any time"], ["1h", "Last hour"], ["1d", "Last 24 hours"], ["7d", "Last 7 days"], ["30d", "Last 30 days"]]),
  );
  if (query.has("open") || query.has("ack")) {
    const ack = query.has("ack") ? `, whose acknowledgement is ${query.get("ack")}` : "";
    show(others, h("small", {}, `Only those that nobody has dealt with${ack}. `, h("a", { href: "#/messages" }, "Show all")));
  }

  await load();
  keepFresh(results, 5, async () => shown.length <= PAGE && load());
  const toSend = may("act") && h("a", { class: "button primary", href: "#/messages/send" }, "Send a file");
  return h("div", { class: "stack" }, heading("Messages", csv, toSend), h("div", {}, filters, others), results);
}
