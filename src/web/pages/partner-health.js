// How a partner is doing: its traffic, queue, failures, acknowledgements and expectations.

import { change, get, may } from "./api.js";
import { actOn } from "./bulk.js";
import { button, h, reason, toast } from "./dom.js";
import { ruleInWords } from "./expectation-words.js";
import { cureLink, why } from "./explanation.js";
import { age, badge, counted, holdEnd, messageLink, moment } from "./format.js";
import { sentence } from "./forms.js";
import { link } from "./partner-api.js";

/** @import {Message} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Partner, PartnerRow} from "./partner-api.js" */

/** @typedef {() => Promise<unknown>} Refresh */

/** After one of these cures, the messages that have failed must still be tried again. */
const CURES_ELSEWHERE = ["partner_certificate", "partner_settings", "test_partner", "our_profile"];
const FAILURES_READ = 100;
const CAUSES_SHOWN = 5;
const RELATIVE = new Intl.RelativeTimeFormat("en");

/** @type {(time: string) => HTMLElement} */
export function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  /** @type {() => string} */
  const words = () => {
    if (minutes < 1) return "just now";
    if (minutes < 60) return RELATIVE.format(-minutes, "minute");
    return minutes < 48 * 60 ? RELATIVE.format(-Math.floor(minutes / 60), "hour") : RELATIVE.format(-Math.floor(minutes / 1440), "day");
  };
  return h("time", { datetime: time, title: new Date(time).toLocaleString() }, words());
}

/** @type {(partner: PartnerRow) => HTMLElement} */
export function healthBadges({ failing, held, queued, last_received, last_sent }) {
  const states = [failing && badge("failing"), held && badge("held"), Boolean(queued) && h("span", { class: "badge busy" }, `${queued?.toLocaleString()} queued`)];
  const calm = failing === null ? "unknown" : last_received || last_sent ? "getting through" : "no traffic yet";
  return h("span", { class: "badges" }, states.some(Boolean) ? states : badge(calm));
}

/** @type {(page: string, query: Record<string, string>) => string} */
const address = (page, query) => `#/${page}?${new URLSearchParams(query)}`;

/** @type {(tone: string, title: string, ...content: Child[]) => HTMLElement} */
const notice = (tone, title, ...content) => h("section", { class: `card notice ${tone}` }, h("h2", {}, title), ...content);

/** @type {(title: string, href: string, value: Child, note: Child) => HTMLElement} */
const tile = (title, href, value, note) => h("div", { class: "card health-tile" }, h("a", { href }, title), h("strong", {}, value), h("small", {}, note));

/**
 * @typedef {{direction: string, documents: number, acknowledged: number, rejected: number, ack_seconds_average: ?number,
 *   ack_seconds_longest: ?number}} Totals
 */

/** @type {(partner: Partner) => Promise<HTMLElement>} */
async function tiles({ name, url, fetches, queued, held, last_received, last_sent }) {
  /** @type {Totals[]} */
  const totals = await get(`api/report?${new URLSearchParams({ partner: name, by: "direction", since: "29d" })}`).catch(() => []);
  const received = totals.find(({ direction }) => direction === "in");
  const sent = totals.find(({ direction }) => direction === "out");

  /** @type {(some: Totals | undefined) => string} */
  const volume = (some) => `${counted(some?.documents ?? 0, "document")} in 30 days`;
  /** @type {(seconds: ?number | undefined) => string} */
  const time = (seconds) => age(Math.round(seconds ?? 0));
  const answers = sent?.acknowledged ? `on average; longest ${time(sent.ack_seconds_longest)}, ${sent.rejected} of ${sent.acknowledged} rejected` : "No 997 or CONTRL in 30 days";

  const messages = address("messages", { partner: name });
  return h(
    "div",
    { class: "health-tiles" },
    tile("Last received", messages, last_received ? ago(last_received) : "Never", volume(received)),
    tile("Last sent", messages, last_sent ? ago(last_sent) : "Never", url || fetches ? volume(sent) : "It has no URL"),
    tile("Queue", address("queue", { partner: name }), queued ? counted(queued, "send") : queued === 0 ? "Empty" : "Unknown", held ? "Sends are held" : "Waiting or under way"),
    tile("It acknowledges in", address("documents", { partner: name }), sent?.acknowledged ? time(sent.ack_seconds_average) : "–", answers),
  );
}

/**
 * Takes them in oldest first, and stops at the first that is still rejected.
 * @type {(messages: Message[], refresh: Refresh) => Promise<void>}
 */
async function replay(messages, refresh) {
  let done = 0;
  const progress = () => `${counted(done, "message")} ${done === 1 ? "is" : "are"} taken in.`;
  try {
    for (const { id } of messages.toReversed()) {
      await change("POST", `api/messages/${id}/replay`);
      done += 1;
    }
    toast(progress());
  } catch (error) {
    toast(done > 0 ? `${progress()} The next is not: ${reason(error)}` : sentence(reason(error)), true);
  }
  await refresh();
}

/**
 * For messages that share their state and cause, newest first.
 * @type {(messages: Message[], refresh: Refresh) => Child}
 */
function tryAgain(messages, refresh) {
  const [{ state, explanation }] = messages;
  if (!may("act") || state === "queued" || !CURES_ELSEWHERE.includes(explanation?.cure ?? "")) return null;

  const howMany = messages.length > 1 ? ` these ${messages.length}` : "";
  if (state === "rejected") return button(`Replay${howMany}`, () => replay(messages, refresh));
  return button(`Resend${howMany}`, () => actOn("resend", messages.map(({ id }) => ({ id, state })), refresh));
}

/**
 * The newest open failure of each cause, with how many share it.
 * @type {(partner: Partner, refresh: Refresh) => Promise<Child>}
 */
async function failures({ name, as: us }, refresh) {
  /** @type {(from: string, to: string, state: string) => Promise<Message[]>} */
  const read = async (from, to, state) => (await get(`api/messages?${new URLSearchParams({ from, to, state, open: "true", limit: String(FAILURES_READ) })}`)).messages;
  const lists = await Promise.all([read(name, us, "rejected"), ...["failed", "unconfirmed", "queued"].map((state) => read(us, name, state))]);
  const failed = lists.flat().filter((message) => message.explanation);
  if (failed.length === 0) return null;

  const causes = Map.groupBy(failed.toSorted((one, other) => other.id - one.id), (message) => `${message.state} ${message.explanation?.kind}`);
  const isCut = lists.some((list) => list.length === FAILURES_READ);
  const rows = [...causes.values()].slice(0, CAUSES_SHOWN).map(([newest, ...alike]) => {
    const more = alike.length > 0 && ` and ${isCut ? "at least " : ""}${alike.length} more`;
    const state = newest.state === "queued" ? h("span", { class: "badge warn" }, "retrying") : badge(newest.state);
    const text = h("div", {}, h("p", {}, why(newest)), h("small", {}, state, " ", messageLink(newest), more, ", ", moment(newest.updated)));
    const cure = newest.explanation?.cure !== "test_partner" && cureLink(newest);
    return h("div", { class: "finding" }, text, h("div", { class: "actions" }, cure, tryAgain([newest, ...alike], refresh)));
  });
  const note = h("p", { class: "quiet" }, "These say what was wrong at the time. After a cure, they stay until the messages are tried again.");
  return notice("bad", "Failures", note, rows, h("p", {}, h("a", { href: address("messages", { partner: name }) }, `All messages of ${name}`)));
}

/** @type {(partner: Partner) => Child[]} */
function stops({ hold, paused_until }) {
  return [
    hold && notice("warn", "Sends are held", h("p", {}, "The hold lasts ", holdEnd(hold), ".", hold.reason && ` The reason: ${hold.reason}`)),
    paused_until && notice("warn", "Sends are paused", h("p", {}, "The partner's maintenance window lasts until ", moment(paused_until), ".")),
  ];
}

/** @type {(partner: Partner) => Child} */
function warnings({ name, as: us, warnings: all }) {
  const rows = all.map(({ field, text }) => {
    const cure = field && may("change_partners") && h("a", { class: "button", href: link("partners/edit", { us, name }, { at: field }) }, "Change it");
    return h("div", { class: "finding" }, h("p", {}, text), cure);
  });
  return all.length > 0 && notice("warn", "Worth checking", rows);
}

/** @type {(partner: Partner) => Promise<HTMLElement>} */
export async function expectationsOf({ name }) {
  /** @type {[any[], {missed: {expectation: string, order: ?string, due: string}[]}]} */
  const [all, { missed }] = await Promise.all([get("api/expectations"), get(`api/missed?${new URLSearchParams({ partner: name, limit: "1000" })}`)]);

  const rows = all.filter(({ partner }) => [name, "*"].includes(partner)).map((expectation) => {
    const misses = missed.filter((miss) => miss.expectation === expectation.name);
    const latest = misses[0] && h("small", {}, "The latest was due ", moment(misses[0].due), misses[0].order && `, for order ${misses[0].order}`, ".");
    const state = h("span", { class: `badge ${misses.length ? "bad" : "good"}` }, misses.length ? `${misses.length} missed` : "on time");
    return h("div", { class: "finding" }, h("div", {}, h("p", {}, sentence(ruleInWords(expectation))), latest), state);
  });

  const action = all.length > 0 || !may("change_partners") ? h("a", { href: address("expectations", { partner: name }) }, "See them all") : h("a", { href: address("expectations/edit", { partner: name }) }, "Add one");
  const none = h("p", { class: "quiet" }, "None. An expectation tells you when a document has not come in time.");
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, "Expectations"), action), rows.length ? rows : none);
}

/** @type {(partner: Partner, refresh: Refresh) => Promise<Child[]>} */
export async function health(partner, refresh) {
  const [figures, failed] = await Promise.all([tiles(partner), failures(partner, refresh).catch(() => notice("warn", "Its failures cannot be read just now"))]);
  return [figures, ...stops(partner), failed, warnings(partner)];
}
