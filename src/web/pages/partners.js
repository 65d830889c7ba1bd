// The list of partners, with the health of each. The agent searches it and gives it a page at a time.

import { get, may, session } from "./api.js";
import { button, empty, h, heading, keepFresh, reason, show, table } from "./dom.js";
import { choiceFilter, filterBar, setOrDelete, textFilter } from "./filters.js";
import { counted, daysLeft, expiry } from "./format.js";
import { link } from "./partner-api.js";
import { ago, healthBadges } from "./partner-health.js";
import { keepInAddress, pageMemory } from "./place.js";

/** @import {Child} from "./dom.js" */
/** @import {PartnerPage, PartnerRow} from "./partner-api.js" */

const PAGE = 50;
const SHOWN = [["", "All"], ["true", "Those that need attention"]];

/**
 * The names that a confined user has, and that are no partners yet. Null for a user who has all.
 * @returns {Promise<?string[]>}
 */
export async function namesToAdd() {
  if (!session.partners) return null;
  /** @type {PartnerPage} */
  const { partners } = await get("api/partners?limit=1000");
  return session.partners.filter((own) => !partners.some(({ name }) => name === own));
}

/**
 * A phone shows no titles above the columns.
 * @type {(text: string) => HTMLElement}
 */
const onPhone = (text) => h("span", { class: "on-phone quiet" }, text);

/** @type {(end: ?string) => Child} */
function certificateCell(end) {
  if (!end) return h("span", { class: "quiet" }, "no certificate");
  const tone = daysLeft(end) < 7 ? "bad" : "warn";
  return h("span", { class: daysLeft(end) < 30 ? `toned ${tone}` : "quiet" }, onPhone("certificate "), expiry(end));
}

/** @type {(partner: PartnerRow) => Child[]} */
function row(partner) {
  const { name, as: us, url, fetches } = partner;
  const withoutUrl = fetches ? "uses our SFTP server" : "only sends to us";
  /** @type {(label: string, time: ?string) => Child} */
  const traffic = (label, time) => (time ? [onPhone(`${label} `), ago(time)] : h("span", { class: "quiet" }, "never", onPhone(` ${label}`)));

  return [
    [h("a", { href: link("partners/show", { us, name }) }, name), h("small", { class: "clipped" }, `knows us as ${us} · ${url ? new URL(url).host : withoutUrl}`)],
    healthBadges(partner),
    traffic("received", partner.last_received),
    traffic("sent", partner.last_sent),
    certificateCell(partner.certificate_expires),
  ];
}

/** @type {(query: URLSearchParams, mayAdd: boolean) => HTMLElement} */
function nothing(query, mayAdd) {
  if (query.get("search")) return empty("No partner matches", "The search looks at the partner's AS2 name and at ours.");
  if (query.get("attention")) return empty("No partner needs attention", "None fails, is held, or has a certificate that is about to expire.");
  return empty("No partners yet", mayAdd && [h("a", { href: "#/start" }, "Get started"), " leads from our own name and key to a tested partner."]);
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function partners(query) {
  const memory = pageMemory();
  /** @type {string[]} The cursors of the pages before this one. */
  const earlier = (memory.earlier ??= []);
  const mayAdd = may("change_partners") && (await namesToAdd())?.length !== 0;
  const list = h("div", { class: "stack partner-list" });
  let latest = 0;

  /** @type {(page: PartnerPage) => HTMLElement} */
  const pager = ({ partners: rows, next, total }) => {
    const cursor = query.get("cursor") ?? "";
    const first = earlier.length * PAGE + 1;
    const knowsPlace = total > rows.length && (earlier.length > 0 || !cursor);
    const goOn = () => {
      earlier.push(cursor);
      return turnTo(next ?? "");
    };
    return h(
      "div",
      { class: "heading" },
      h("span", { class: "quiet" }, knowsPlace && `${first.toLocaleString()} to ${(first + rows.length - 1).toLocaleString()} of `, counted(total, "partner")),
      h("div", { class: "actions" }, cursor !== "" && button("Previous", () => turnTo(earlier.pop() ?? "")), next && button("Next", goOn)),
    );
  };

  const load = async () => {
    const own = ++latest;
    const wanted = new URLSearchParams([...query].filter(([name]) => ["search", "attention", "cursor"].includes(name)));
    /** @type {PartnerPage} */
    const page = await get(`api/partners?limit=${PAGE}&${wanted}`);
    if (own !== latest) return;

    const titles = ["Partner", "Health", "Last received", "Last sent", "Its certificate"];
    show(list, page.total ? [table(titles, page.partners.map(row)), pager(page)] : nothing(query, mayAdd));
  };

  /** @type {(cursor: string) => Promise<void>} */
  const turnTo = async (cursor) => {
    setOrDelete(query, "cursor", cursor);
    keepInAddress(query);
    await load().catch((error) => show(list, empty("The list cannot be shown", reason(error))));
    scrollTo(0, 0);
  };
  const filter = () => {
    earlier.length = 0;
    return turnTo("");
  };

  if (query.has("partner")) query.set("search", query.get("partner") ?? "");
  query.delete("partner");
  await load();
  keepFresh(list, 15, load);

  const actions = [
    h("a", { class: "button", href: "api/partners.csv", download: true }, "Export CSV"),
    may("change_partners") && h("a", { class: "button", href: "#/partners/import" }, "Import CSV"),
    mayAdd && !session.partners && h("a", { class: "button", href: "#/invitations?invite=" }, "Invite a partner"),
    mayAdd && h("a", { class: "button primary", href: "#/partners/new" }, "Add a partner"),
  ];
  const filters = filterBar(
    textFilter(query, filter, "search", "Find a partner", { type: "search", placeholder: "Its AS2 name, or ours" }),
    choiceFilter(query, filter, "attention", "Show", SHOWN),
  );
  return h("div", { class: "stack" }, heading("Partners", actions), filters, list);
}
