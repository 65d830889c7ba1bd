// The queue: for each partner what waits and why, and what waits for the back office.

import { change, get, may, path } from "./api.js";
import { button, empty, h, heading, keepFresh, reason, show, toast } from "./dom.js";
import { cureLink, why } from "./explanation.js";
import { filterBar, partnerFilter } from "./filters.js";
import { counted, gist, holdEnd, messageLink, moment } from "./format.js";
import { askForHold } from "./hold.js";
import { actOn, gather } from "./bulk.js";
import { toldRow } from "./notice.js";
import { keepInAddress, pageMemory } from "./place.js";

/** @import {Hold, Message} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {{message: Message, attempts: number, error: ?string}} Queued
 * @typedef {{kind: "send" | "wait" | "receipt", count: number, running: number, due: ?string, oldest: Queued[]}} Lane
 * @typedef {{from: string, to: string, hold: ?Hold, paused_until: ?string, is_fetched: boolean, lanes: Lane[]}} PairQueue
 * @typedef {{message: ?number, event: string, filename: string, attempts: number, due: ?string}} QueuedDelivery
 * @typedef {{to: string, count: number, error: ?string, oldest: QueuedDelivery[]}} PlaceQueue
 * @typedef {() => Promise<unknown>} Refresh
 */

const PAGE = 25;
const MOST_SHOWN = 1000;

/** @type {(due: ?string) => Child} */
const nextTry = (due) => due && (Date.parse(due) > Date.now() ? ["Next try ", moment(due)] : "Next try now");

/** @type {(attempts: number) => string | false} */
const tries = (attempts) => attempts > 0 && `${counted(attempts, "attempt")} so far`;

/** @type {(lane: Lane, link?: string) => HTMLElement} */
function oldestOf({ count, oldest }, link) {
  const links = oldest.flatMap(({ message }, index) => [index > 0 && ", ", messageLink(message)]);
  const more = `${(count - oldest.length).toLocaleString()} more`;
  return h("span", {}, links, count > oldest.length && [" and ", link ? h("a", { href: link, "data-key": "more" }, more) : more]);
}

/** @type {(pair: PairQueue, state: string) => URLSearchParams} */
const inState = ({ from, to }, state) => new URLSearchParams({ from, to, state });

/** @type {(pair: PairQueue, lane: Lane, refresh: Refresh) => Child[]} */
function sendActions(pair, lane, refresh) {
  const queued = () => gather(inState(pair, "queued"), ({ id, state }) => ({ id, state }));
  const retry = async () => actOn("resend", await queued(), refresh);
  const cancel = async () => {
    const sends = await queued();
    if (sends.length === 0) return toast("No send is queued any more.");
    if (confirm(`Stop sending ${counted(sends.length, "message")} to ${pair.to}?`)) await actOn("cancel", sends, refresh);
  };

  if (!may("act") || lane.count === lane.running) return [];
  return [!pair.hold && !pair.paused_until && !pair.is_fetched && button("Retry now", retry), button("Cancel all", cancel)];
}

/** @type {(pair: PairQueue, lane: Lane, refresh: Refresh) => HTMLElement} */
function sendsRow(pair, lane, refresh) {
  const failing = lane.oldest.find(({ error }) => error);
  const isStopped = Boolean(pair.hold || pair.paused_until);
  const usual = isStopped ? "Waiting spends no attempts." : lane.running ? "Sending is under way." : "None has been tried yet.";
  const cause = failing ? why(failing.message) || gist(failing.error) : usual;
  if (pair.is_fetched) {
    const waiting = h("span", {}, h("strong", {}, `${counted(lane.count, "send")}. `), "The partner fetches them from our SFTP server.");
    return toldRow(`${pair.from} ${pair.to} send`, waiting, [oldestOf(lane, `#/messages?${inState(pair, "queued")}`)], null, ...sendActions(pair, lane, refresh));
  }

  return toldRow(
    `${pair.from} ${pair.to} send`,
    h("span", {}, h("strong", {}, `${counted(lane.count, "send")}. `), cause),
    [oldestOf(lane, `#/messages?${inState(pair, "queued")}`), tries(failing?.attempts ?? 0), !isStopped && nextTry(lane.due)],
    failing && cureLink(failing.message),
    ...sendActions(pair, lane, refresh),
  );
}

/** @type {(pair: PairQueue, lane: Lane) => HTMLElement} */
const waitsRow = (pair, lane) =>
  toldRow(
    `${pair.from} ${pair.to} wait`,
    [h("strong", {}, `${counted(lane.count, "awaited receipt")}. `), `${pair.to} has taken the post, and is to confirm it.`],
    [oldestOf(lane, `#/messages?${inState(pair, "awaiting-receipt")}`), lane.due && ["The first is due by ", moment(lane.due)]],
  );

/** @type {(pair: PairQueue, lane: Lane, refresh: Refresh) => HTMLElement} */
function receiptsRow(pair, lane, refresh) {
  const failing = lane.oldest.find(({ error }) => error);
  const postNow = async () => {
    for (const { message } of lane.oldest) await change("POST", `api/messages/${message.id}/resend`);
    toast(`${counted(lane.oldest.length, "receipt")} will be posted now.`);
    await refresh();
  };
  const cause = failing ? `We have the documents, but cannot tell ${pair.to} so: ${failing.error}` : "Posting is under way.";

  return toldRow(
    `${pair.from} ${pair.to} receipt`,
    [h("strong", {}, `${counted(lane.count, "receipt")} to post. `), cause],
    [oldestOf(lane), tries(failing?.attempts ?? 0), nextTry(lane.due)],
    may("act") && failing && button(lane.count > lane.oldest.length ? "Post the oldest now" : "Post now", postNow),
  );
}

const ROWS = { send: sendsRow, wait: waitsRow, receipt: receiptsRow };

/** @type {(pair: PairQueue, refresh: Refresh) => HTMLElement} */
function pairCard(pair, refresh) {
  const { from, to, hold, paused_until: pausedUntil, lanes } = pair;
  const release = async () => {
    await change("DELETE", path`api/pairs/${from}/${to}/hold`);
    toast(`Sends to ${to} go on.`);
    await refresh();
  };
  const hasSends = lanes.some(({ kind }) => kind !== "receipt");
  const actions = may("act") && [
    (hold || hasSends) && button(hold ? "Change the hold" : "Hold", () => askForHold(pair, hold, refresh)),
    hold && button("Release", release, "primary"),
  ];

  const isFailing = lanes.some(({ oldest }) => oldest.some(({ error }) => error));
  const name = h("a", { href: `#/partners/show?${new URLSearchParams({ us: from, name: to })}` }, to);
  return h(
    "section",
    { class: `card notice ${hold || pausedUntil ? "warn" : isFailing ? "bad" : "busy"}`, "data-key": `${from} ${to}` },
    h("div", { class: "heading" }, h("h2", {}, name, " ", h("small", {}, `from ${from}`)), h("div", { class: "actions" }, actions)),
    hold && h("p", {}, h("strong", {}, "Held "), holdEnd(hold), hold.reason ? `: ${hold.reason}` : "."),
    pausedUntil && h("p", {}, h("strong", {}, "In its maintenance window "), "until ", moment(pausedUntil), "."),
    lanes.length ? h("ul", {}, lanes.map((lane) => ROWS[lane.kind](pair, lane, refresh))) : h("small", {}, "Nothing waits for it."),
  );
}

/** @type {(place: PlaceQueue) => HTMLElement} */
function placeRow({ to, count, error, oldest }) {
  /** @type {(delivery: QueuedDelivery) => Child} */
  const name = ({ message, filename, event }) => (message ? h("a", { href: `#/messages/${message}` }, filename || `Message ${message}`) : filename || event);
  const [first] = oldest;
  return toldRow(
    to,
    [h("strong", {}, `${count.toLocaleString()} for ${to}. `), error ?? "Delivery is under way."],
    [...oldest.map(name), count > oldest.length && `and ${(count - oldest.length).toLocaleString()} more`, first && tries(first.attempts), first && nextTry(first.due)],
  );
}

/** @type {(places: PlaceQueue[]) => HTMLElement} */
const backOffice = (places) =>
  h(
    "section",
    { class: `card notice ${places.some(({ error }) => error) ? "bad" : "busy"}` },
    h("div", {}, h("h2", {}, "Back office"), h("small", {}, "Deliveries to our own queues, addresses and hooks. Each is tried until it goes.")),
    h("ul", {}, places.map(placeRow)),
  );

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function queue(query) {
  const memory = pageMemory();
  const box = h("div", { class: "stack" });
  memory.limit ??= PAGE;

  async function refresh() {
    const partner = query.get("partner") ?? "";
    /** @type {{pairs: PairQueue[], total: number, places: PlaceQueue[]}} */
    const { pairs, total, places } = await get(`api/queue?${new URLSearchParams({ partner, limit: memory.limit })}`);
    if (partner !== (query.get("partner") ?? "")) return;

    const showMore = () => {
      memory.limit = Math.min(MOST_SHOWN, memory.limit * 2);
      return refresh();
    };
    show(
      box,
      places.length > 0 && backOffice(places),
      pairs.map((pair) => pairCard(pair, refresh)),
      total > pairs.length && h("p", { class: "quiet" }, `These are ${pairs.length} of ${counted(total, "partner")}, with those that fail first.`),
      total > pairs.length && pairs.length < MOST_SHOWN && button("Show more", showMore),
      pairs.length + places.length === 0 && empty(partner ? `Nothing waits for ${partner}` : "Nothing waits", "No send, receipt or delivery is queued, and there is no hold."),
    );
  }

  function narrow() {
    keepInAddress(query);
    refresh().catch((error) => toast(reason(error), true));
  }

  await refresh();
  keepFresh(box, 3, refresh);
  const holdOne = may("act") && button("Hold a partner", () => askForHold(null, null, refresh));
  return h("div", { class: "stack" }, heading("Queue", holdOne), h("div", { class: "short" }, filterBar(partnerFilter(query, narrow))), box);
}
