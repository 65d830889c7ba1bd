// Certificates on a timeline, the one that expires next first.

import { canChangeActivation, changeActivation } from "./activation.js";
import { change, get, may, path, session } from "./api.js";
import { button, empty, h, heading, keepFresh, show, table } from "./dom.js";
import { choiceFilter, filterBar, partnerFilter, textFilter } from "./filters.js";
import { dateAndTime } from "./form-dialog.js";
import { badge, counted, day, daysLeft, expiry, moment } from "./format.js";
import { pageQuery, pager, reloaders, stepBackIfBeyond } from "./skip-pager.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {import("./api.js").Key & {copies?: number, is_in_rollover?: boolean, respond_by?: ?string, came_by_portal?: boolean}} Row
 * @typedef {{certificates: Row[], total: number, offers: Row[]}} Page
 */

const DAYS_BACK = 90;
const DAYS_AHEAD = 730;
const FILTERS = ["search", "partner", "kind"];
const KINDS = [
  ["", "All"],
  ["expiring", "Expiring within 60 days"],
  ["pending", "Not started yet"],
  ["ours", "Ours"],
  ["partners", "Partners'"],
  ["replaced", "Replaced"],
];

/** @type {(key: Row) => string} */
function toneOf(key) {
  if (key.is_replaced || key.state !== "active") return "";
  const left = daysLeft(key.not_after);
  return left < 7 ? "bad" : left < 30 ? "warn" : "good";
}

/** @type {(key: Row) => HTMLElement} */
function lifeline(key) {
  /** @type {(days: number) => number} */
  const percent = (days) => Math.min(100, Math.max(0, (100 * (days + DAYS_BACK)) / (DAYS_BACK + DAYS_AHEAD)));
  const bar = h("div", { class: toneOf(key) });
  bar.style.left = `${percent(daysLeft(key.active_from ?? key.not_before))}%`;
  bar.style.right = `${100 - percent(daysLeft(key.not_after))}%`;
  const today = h("i");
  today.style.left = `${percent(0)}%`;
  return h("div", { class: "lifeline", title: `${day(key.not_before)} to ${day(key.not_after)}` }, bar, today);
}

/** @type {(key: Row) => Child[]} */
function owner({ from, to, has_key, copies = 1 }) {
  if (!has_key) return [h("strong", {}, "Partner's"), `, between ${from} and ${to}`];
  if (to === "*" || from === "*") return [h("strong", {}, "Ours"), ` as ${to === "*" ? from : to}, for all partners`];
  return [h("strong", {}, "Ours"), `, between ${from} and ${to}`, copies > 1 && ` and for ${(copies - 1).toLocaleString()} more`];
}

/** @type {(key: Row) => Child} */
function identity(key) {
  const { subject, fingerprint, key_type, key_bits } = key;
  return h(
    "div",
    { class: "lines" },
    h("span", {}, ...owner(key)),
    h("small", {}, subject),
    h("small", { title: `SHA-256 ${fingerprint}` }, `${key_type} ${key_bits} · ${fingerprint.slice(0, 16)}`),
  );
}

/** @type {(key: Row) => Child} */
function start(key) {
  if (key.is_in_rollover && key.state === "pending" && !key.active_from) return h("small", {}, "starts for each partner as the ", h("a", { href: "#/rollover" }, "rollover"), " goes on");
  if (key.active_from) return h("small", {}, "starts ", dateAndTime(key.active_from));
  if (key.came_by_portal) return h("small", {}, "offered at the portal");
  if (key.respond_by) return h("small", {}, "answer by ", dateAndTime(key.respond_by));
  return key.state === "pending" && h("small", {}, "has no start date");
}

/** @type {(key: Row) => Child} */
function standing(key) {
  const hasExpired = daysLeft(key.not_after) < 0;
  const state = key.is_replaced && key.state === "active" ? "replaced" : hasExpired ? "expired" : key.state;
  const isCalledOff = state === "rejected" && key.to === "*";
  const note = isCalledOff ? h("small", {}, "still decrypts, and signs for partners that had moved to it") : start(key);
  const use = key.last_used ? ["used ", moment(key.last_used)] : !session.partners && "never used";
  return h("div", { class: "lines" }, h("span", {}, badge(isCalledOff ? "called off" : state)), note, h("small", {}, use));
}

/** @type {(offer: Row) => boolean} */
function isVouchedFor({ came_by_portal, to, fingerprint }) {
  if (!came_by_portal) return true;
  const grouped = fingerprint.replace(/.{8}(?=.)/g, "$& ");
  return confirm(`Anybody with ${to}'s link could have offered this certificate. Has ${to} confirmed this SHA-256 to you?\n\n${grouped}`);
}

/** @type {(key: Row, reload: () => unknown) => Child[]} */
function actions(key, reload) {
  const { from, to, fingerprint } = key;
  /** @type {(accept: boolean) => Promise<unknown>} */
  const decide = (accept) => change("POST", path`api/pairs/${from}/${to}/offers/${fingerprint}`, { accept }).then(reload);
  if (key.state === "waiting") {
    return may("change_partners") ? [button("Accept", () => isVouchedFor(key) && decide(true), "primary"), button("Reject", () => decide(false))] : [];
  }

  const remove = async () => {
    const warning = key.removal_warning ? `\n\nWarning: ${key.removal_warning}.` : "";
    if (!confirm(`Stop trusting ${key.subject} between ${from} and ${to}?${warning}`)) return;
    await change("DELETE", path`api/pairs/${from}/${to}/keys/${fingerprint}`);
    await reload();
  };
  const redate = async () => (await changeActivation(key)) && reload();
  return [
    h("a", { class: "button", href: `api/keys/${fingerprint}`, download: true }, "Download"),
    canChangeActivation(key) && button("Start date", redate),
    may("change_partners") && !key.has_key && button("Remove", remove),
  ];
}

/** @type {(keys: Row[], reload: () => unknown) => HTMLElement} */
export function keyTable(keys, reload) {
  const sorted = keys.toSorted((one, other) => Number(one.is_replaced) - Number(other.is_replaced) || Date.parse(one.not_after) - Date.parse(other.not_after));
  /** @type {(key: Row) => Child[]} */
  const cells = (key) => {
    const end = daysLeft(key.not_after) < 0 ? expiry(key.not_after) : `until ${day(key.not_after)}, ${counted(Math.round(daysLeft(key.not_after)), "day")}`;
    return [identity(key), [lifeline(key), h("small", {}, end)], standing(key), h("div", { class: "actions" }, ...actions(key, reload))];
  };

  const element = table(["Certificate", "From today (│) to two years on", "State", "Actions"], sorted.map(cells));
  element.classList.add("certificates");
  element.querySelectorAll("tbody tr").forEach((row, index) => {
    const { from, to, fingerprint } = sorted[index];
    row.setAttribute("data-key", `${fingerprint} ${from} ${to}`);
  });
  return element;
}

/** @returns {Child} */
function advice() {
  const partners = h("a", { href: "#/partners" }, "Partners");
  const rollover = h("a", { href: "#/rollover" }, "rollover");
  return may("change_partners") && ["Upload a partner's certificate under ", partners, ". Ours is changed for all partners by a ", rollover, "."];
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function certificates(query) {
  const offers = h("div", { class: "stack" });
  const list = h("div", { class: "stack" });
  let latest = 0;

  /** @type {() => Promise<void>} */
  const load = async () => {
    const own = ++latest;
    /** @type {Page} */
    const page = await get(`api/certificates?${pageQuery(query, FILTERS)}`);
    if (own !== latest) return;
    if (stepBackIfBeyond(query, page.total)) return load();

    offers.hidden = page.offers.length === 0;
    show(offers, h("h2", {}, "Offers that wait for an answer"), keyTable(page.offers, load));
    if (page.total > 0) show(list, keyTable(page.certificates, load), pager(query, page.total, "certificate", turn));
    else if (FILTERS.some((name) => query.get(name))) show(list, empty("No certificate matches", "Try a shorter text, or take a filter away."));
    else show(list, empty("No certificates yet", "They show here once there is a partner or a key of ours."));
  };
  const { turn, filter } = reloaders(query, list, load);

  const filters = filterBar(
    textFilter(query, filter, "search", "Search", { type: "search", placeholder: "Name, subject, issuer, serial or fingerprint" }),
    partnerFilter(query, filter),
    choiceFilter(query, filter, "kind", "Show", KINDS),
  );
  await load();
  keepFresh(list, 15, load);
  return h("div", { class: "stack" }, heading("Certificates"), offers, filters, list, h("small", {}, advice()));
}
