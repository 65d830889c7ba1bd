// The dashboard: first what needs attention, then traffic and the cluster.

import { get, may, session } from "./api.js";
import { trafficCard } from "./chart.js";
import { missedNotice, troubleNotice } from "./dashboard-messages.js";
import { card, empty, facts, h, heading, keepFresh, reason, show } from "./dom.js";
import { firstRun } from "./first-run.js";
import { age, badge, counted, day, daysLeft, expiry, holdEnd, moment, route } from "./format.js";
import { invitationNotice } from "./invitations.js";
import { notice } from "./notice.js";
import { rolloverNotice } from "./rollover-notice.js";

/** @import {Dashboard, Key} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * The notices that ask the agent for themselves. Each gives nothing while it has nothing to say.
 * @type {(() => Promise<Child>)[]}
 */
const OTHER_NOTICES = [
  firstRun,
  missedNotice,
  invitationNotice,
  rolloverNotice,
];

/** @type {(href: string, label: string) => HTMLElement} */
const linkButton = (href, label) => h("a", { class: "button", href }, label);

/** @type {(data: Dashboard) => Child[]} */
function healthNotices({ trouble, status }) {
  const lesser = status.troubles.filter(({ impact }) => impact !== "outage").map(({ part, text, since }) => [part, text, moment(since)]);
  return [
    trouble && notice({ tone: "bad", title: "The agent takes no messages", meaning: `Partners get 503, since ${trouble}.` }),
    lesser.length > 0 && notice({ tone: "warn", title: `${counted(lesser.length, "trouble")} on this machine`, meaning: "The agent still takes messages.", rows: lesser }),
  ];
}

/** @type {(data: Dashboard) => Child[]} */
function certificateNotices({ expiring, expiring_tls: tls, offers }) {
  /** @type {(first: {not_after: string}) => string} */
  const toneOf = (first) => (daysLeft(first.not_after) < 7 ? "bad" : "warn");
  /** @type {(key: Key) => Child[]} */
  const keyRow = (key) => [expiry(key.not_after), route(key), key.subject, day(key.not_after)];

  return [
    expiring.length > 0 && notice({
      tone: toneOf(expiring[0]),
      title: counted(expiring.length, "expiring certificate"),
      meaning: "These are in use, and have 30 days or less.",
      actions: linkButton("#/certificates", "Certificates"),
      rows: expiring.map(keyRow),
    }),
    tls.length > 0 && notice({
      tone: toneOf(tls[0]),
      title: counted(tls.length, "expiring TLS certificate"),
      meaning: "Connections that depend on these fail once they expire.",
      rows: tls.map(({ used_by, subject, not_after }) => [expiry(not_after), used_by, subject, day(not_after)]),
    }),
    offers.length > 0 && notice({
      tone: "warn",
      title: counted(offers.length, "offered certificate"),
      meaning: "A partner waits for an answer.",
      actions: linkButton("#/certificates", "Certificates"),
      rows: offers.map(keyRow),
    }),
  ];
}

/** @type {(data: Dashboard) => Child[]} */
function stoppageNotices({ status, servers }) {
  const HOLDS_SHOWN = 5;
  const stuck = status.deliveries.filter(({ error }) => error);
  const down = servers.filter(({ error }) => error);

  return [
    stuck.length > 0 && notice({
      tone: "warn",
      title: `${counted(stuck.length, "back-office place")} down`,
      meaning: "Nothing is lost: each delivery is tried until it goes.",
      actions: linkButton("#/queue", "Queue"),
      rows: stuck.map(({ to, waiting, error }) => [`${waiting} waiting`, to, error]),
    }),
    down.length > 0 && notice({
      tone: "bad",
      title: `${counted(down.length, "server")} down`,
      meaning: "The Admin keeps trying to reach them.",
      rows: down.map(({ name, state, error }) => [state, name, error]),
    }),
    status.holds.length > 0 && notice({
      tone: "warn",
      title: counted(status.holds.length, "held pair"),
      meaning: "Their sends stay queued, and spend no attempts.",
      actions: linkButton("#/queue", "Queue"),
      rows: status.holds.slice(0, HOLDS_SHOWN).map((hold) => [route(hold), holdEnd(hold), hold.reason]),
    }),
  ];
}

/** @type {(data: Dashboard) => Promise<Child[]>} */
async function otherNotices({ trouble }) {
  /** @type {(error: unknown) => Child} */
  const lacking = (error) => notice({ tone: "warn", title: "A part of this page is missing", meaning: reason(error) });
  // They would wait for a ledger that is away, and so hold up the news of that.
  return trouble ? [] : Promise.all(OTHER_NOTICES.map((make) => make().catch(lacking)));
}

/** @type {(data: Dashboard) => HTMLElement} */
function calm({ status }) {
  if (!status.counts.pairs) {
    return empty("No partners yet", may("change_partners") && [h("a", { href: "#/partners" }, "Add the first"), " with its AS2 name, URL and certificate."]);
  }
  return notice({ tone: "good", title: "Nothing needs attention", meaning: "No send has failed or is stuck, nothing is late, and no certificate expires within 30 days." });
}

/** @type {(data: Dashboard) => HTMLElement} */
function queues({ queues, next_expiry: next, status }) {
  /** @type {(kind: string) => Child} */
  const depth = (kind) => {
    const queue = queues.find((queue) => queue.kind === kind);
    if (!queue?.depth) return queue ? "none" : "unknown";
    return h("a", { href: "#/queue", "data-key": kind }, `${queue.depth.toLocaleString()}, the oldest for ${age(queue.oldest_seconds)}`);
  };
  return card("Right now", facts([
    ["Queued sends", depth("send")],
    ["Awaited receipts", depth("wait")],
    ["Receipts to post", depth("receipt")],
    ["Transfers", status.transfers.length > 0 && status.transfers.map((line) => h("div", {}, line))],
    ["Next certificate", next && [h("a", { href: "#/certificates" }, expiry(next.not_after)), h("div", { class: "quiet" }, route(next))]],
  ]));
}

/** @type {(data: Dashboard) => HTMLElement} */
function cluster({ status, servers }) {
  /** @type {(members: {name?: string, url?: string, state: string}[]) => Child} */
  const list = (members) => members.length > 0 && members.map(({ name, url, state }) => h("div", {}, badge(state), " ", name ?? url));
  const isAlone = !servers.length && !status.pool.length && !status.nodes.length;
  return card(isAlone ? "Agent" : "Cluster", facts([
    ["Name", `${status.name} on ${status.host}`],
    ["Roles", status.roles.join(", ") + (isAlone && !session.partners ? ", on its own" : "")],
    ["Ledger", status.data_source],
    ["Started", moment(status.started)],
    ["Pool", list(status.pool)],
    ["Nodes", list(status.nodes)],
    ["Fleet", list(servers)],
  ]));
}

/** @returns {HTMLElement} */
function searchForm() {
  const search = h("input", { type: "search", "aria-label": "Find a message", placeholder: "Find an order, file or control number" });
  /** @type {(event: Event) => void} */
  const submit = (event) => {
    event.preventDefault();
    location.hash = `#/messages?${new URLSearchParams({ search: search.value.trim() })}`;
  };
  return h("form", { submit, role: "search" }, search);
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function dashboard(query) {
  const attention = h("div", { class: "stack" });
  const side = h("div", { class: "stack" });
  const traffic = trafficCard(query);

  async function refresh() {
    /** @type {Dashboard} */
    const data = await get("api/dashboard");
    const found = [
      ...healthNotices(data),
      ...data.attention.filter(({ count }) => count > 0).map((trouble) => troubleNotice(trouble, refresh)),
      ...(await otherNotices(data)),
      ...certificateNotices(data),
      ...stoppageNotices(data),
    ].filter(Boolean);

    show(attention, ...(found.length ? found : [calm(data)]));
    show(side, queues(data), cluster(data));
  }

  await refresh();
  keepFresh(attention, 5, refresh);
  return h("div", { class: "stack" }, heading("Dashboard", searchForm()), attention, h("div", { class: "columns" }, traffic, side));
}
