// The dashboard: first what needs attention, then traffic and the cluster.

import { change, get, may, session } from "./api.js";
import { chart } from "./chart.js";
import { button, card, empty, facts, h, heading, keepFresh, select, show } from "./dom.js";
import { age, badge, counted, day, daysLeft, expiry, gist, holdEnd, messageLink, moment, route } from "./format.js";

/** @import {Dashboard, Key} from "./api.js" */
/** @import {Child} from "./dom.js" */

/** @type {Record<string, [tone: string, noun: string, meaning: string, filter: string]>} */
const TROUBLES = {
  failed: ["bad", "failed send", "The partner does not have these.", "state=failed"],
  unconfirmed: ["warn", "unconfirmed send", "No valid receipt came, so the partner may or may not have these.", "state=unconfirmed"],
  rejected: ["bad", "rejected message", "These came in, and were not delivered.", "state=rejected"],
  "ack-rejected": ["bad", "negative acknowledgement", "The partner's 997, 999 or CONTRL turned these down.", "ack=rejected"],
  "ack-overdue": ["warn", "overdue acknowledgement", "No 997, 999 or CONTRL has come for these.", "ack=overdue"],
  retrying: ["warn", "stuck send", "An attempt has failed, and these will be tried again.", "state=queued"],
};

/** @type {(tone: string, title: string, meaning: string, actions: Child, rows: Child[][]) => HTMLElement} */
const notice = (tone, title, meaning, actions, rows) =>
  h(
    "section",
    { class: `card notice ${tone}` },
    h("div", { class: "heading" }, h("div", {}, h("h2", {}, title), h("small", {}, meaning)), h("div", { class: "actions" }, actions)),
    rows.length > 0 && h("ul", {}, rows.map((cells) => h("li", {}, cells.map((cell) => h("span", {}, cell))))),
  );

/** @type {(data: Dashboard, refresh: () => Promise<void>) => HTMLElement[]} */
function notices({ trouble, attention, expiring, expiring_tls: tls, offers, status, servers }, refresh) {
  const found = trouble ? [notice("bad", "The agent takes no messages", `Partners get 503, since ${trouble}.`, null, [])] : [];
  const lesser = status.troubles.filter(({ impact }) => impact !== "outage").map(({ part, text, since }) => [part, text, moment(since)]);
  if (lesser.length) found.push(notice("warn", counted(lesser.length, "trouble") + " on this machine", "The agent still takes messages.", null, lesser));
  for (const { kind, count, newest } of attention.filter(({ count }) => count)) {
    const [tone, noun, meaning, filter] = TROUBLES[kind];
    const title = counted(count, noun) + (count === 1000 ? " or more" : "");
    const dismiss = () => confirm(`Take ${title} off the dashboard? Nothing is deleted.`) && change("DELETE", `api/dashboard/${kind}`).then(refresh);
    const actions = [h("a", { class: "button", href: `#/messages?${filter}&open=true` }, "Show all"), may("act") && kind !== "retrying" && button("Dismiss all", dismiss)];
    const rows = newest.map((message) => [messageLink(message), route(message), gist(message.error), moment(message.updated)]);
    found.push(notice(tone, title, meaning, actions, rows));
  }
  const toKeys = () => h("a", { class: "button", href: "#/certificates" }, "Certificates");
  /** @type {(key: Key) => Child[]} */
  const keyRow = (key) => [expiry(key.not_after), route(key), key.subject, day(key.not_after)];
  if (expiring.length) {
    const tone = daysLeft(expiring[0].not_after) < 7 ? "bad" : "warn";
    found.push(notice(tone, counted(expiring.length, "expiring certificate"), "These are in use, and have 30 days or less.", toKeys(), expiring.map(keyRow)));
  }
  if (tls.length) {
    const tone = daysLeft(tls[0].not_after) < 7 ? "bad" : "warn";
    const rows = tls.map(({ used_by, option, subject, not_after }) => [expiry(not_after), `${option} of ${used_by}`, subject, day(not_after)]);
    found.push(notice(tone, counted(tls.length, "expiring TLS certificate"), "Connections that depend on these fail once they expire.", null, rows));
  }
  if (offers.length) found.push(notice("warn", counted(offers.length, "offered certificate"), "A partner waits for an answer.", toKeys(), offers.map(keyRow)));
  const stuck = status.deliveries.filter(({ error }) => error).map(({ to, waiting, error }) => [`${waiting} waiting`, to, error]);
  if (stuck.length) found.push(notice("warn", counted(stuck.length, "back-office place") + " down", "Nothing is lost: each delivery is tried until it goes.", null, stuck));
  const down = servers.filter(({ error }) => error).map(({ name, state, error }) => [state, name, error]);
  if (down.length) found.push(notice("bad", counted(down.length, "server") + " down", "The Admin keeps trying to reach them.", null, down));
  if (status.holds.length) {
    const toPartners = h("a", { class: "button", href: "#/partners" }, "Partners");
    const rows = status.holds.map((hold) => [route(hold), holdEnd(hold), hold.reason]);
    found.push(notice("warn", counted(rows.length, "held pair"), "Their sends stay queued, and spend no attempts.", toPartners, rows));
  }
  return found;
}

/** @type {(data: Dashboard) => HTMLElement} */
function queues({ queues, next_expiry: next, status }) {
  /** @type {(kind: string) => string} */
  const depth = (kind) => {
    const queue = queues.find((queue) => queue.kind === kind);
    return queue?.depth ? `${queue.depth.toLocaleString()}, the oldest for ${age(queue.oldest_seconds)}` : queue ? "none" : "unknown";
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

/** @returns {Promise<HTMLElement>} */
export async function dashboard() {
  const [attention, traffic, side] = [h("div", { class: "stack" }), h("div"), h("div", { class: "stack" })];
  const span = select({ "aria-label": "Time span" }, [["1", "24 hours"], ["7", "7 days"], ["30", "30 days"]]);
  const refresh = async () => {
    /** @type {Dashboard} */
    const data = await get(`api/dashboard?days=${span.value}`);
    const found = notices(data, refresh);
    const calm = data.status.counts.pairs
      ? notice("good", "Nothing needs attention", "No send has failed or is stuck, and no certificate expires within 30 days.", null, [])
      : empty("No partners yet", may("change_partners") && [h("a", { href: "#/partners" }, "Add the first"), " with its AS2 name, URL and certificate."]);
    show(attention, found.length ? found : calm);
    show(traffic, chart(data.traffic, Number(span.value)));
    show(side, queues(data), cluster(data));
  };
  span.addEventListener("change", refresh);
  await refresh();
  keepFresh(attention, 5, refresh);

  const search = h("input", { type: "search", "aria-label": "Find a message", placeholder: "Find an order, file or control number" });
  /** @type {(event: Event) => void} */
  const submit = (event) => {
    event.preventDefault();
    location.hash = `#/messages?${new URLSearchParams({ search: search.value.trim() })}`;
  };
  const trafficCard = h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, "Traffic"), span), traffic);
  return h("div", { class: "stack" }, heading("Dashboard", h("form", { submit, role: "search" }, search)), attention, h("div", { class: "columns" }, trafficCard, side));
}
