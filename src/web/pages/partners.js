// Partners: the list, and one partner with its connection test. A partner is the pairs both ways between two names.

import { change, get, may, path, session } from "./api.js";
import { keyTable } from "./certificates.js";
import { button, card, empty, facts, h, heading, show, table, toast } from "./dom.js";
import { badge, expiry, holdEnd, moment, route } from "./format.js";

/** @import {Key, Pair, Status} from "./api.js" */
/** @typedef {{us: string, name: string, out?: Pair, in?: Pair, keys: Key[]}} Partner */

const MAX_SHOWN = 200;

/**
 * Each partner's name with ours, as the agent knows them.
 * @returns {Promise<{name: string, as: string}[]>}
 */
async function partnerNames() {
  const all = [];
  let cursor = "";
  do {
    /** @type {{partners: {name: string, as: string}[], next: ?string}} */
    const page = await get(`api/partners?limit=1000${cursor && `&cursor=${cursor}`}`);
    all.push(...page.partners);
    cursor = page.next ?? "";
  } while (cursor);
  return all;
}

/** @returns {Promise<Partner[]>} */
export async function allPartners() {
  /** @type {[{name: string, as: string}[], Pair[], Key[]]} */
  const [names, pairs, keys] = await Promise.all([partnerNames(), get("api/pairs"), get("api/keys")]);
  /** @type {Map<string, Partner>} */
  const found = new Map(names.map(({ name, as: us }) => [`${us}\n${name}`, { us, name, keys: [] }]));
  for (const pair of pairs) {
    const receiver = pair.direction === "in" ? undefined : found.get(`${pair.from}\n${pair.to}`);
    const sender = found.get(`${pair.to}\n${pair.from}`);
    if (receiver) receiver.out = pair;
    else if (sender) sender.in = pair;
  }
  for (const key of keys) {
    const isForAll = key.from === "*" || key.to === "*";
    const owners = isForAll ? [...found.values()].filter(({ us }) => [key.from, key.to].includes(us)) : [found.get(`${key.from}\n${key.to}`) ?? found.get(`${key.to}\n${key.from}`)];
    owners.forEach((owner) => owner?.keys.push(key));
  }
  return [...found.values()].sort((one, other) => one.name.localeCompare(other.name));
}

/**
 * What the agent's own settings say about every pair.
 * @type {(status: Status) => string[]}
 */
export const defaults = ({ settings }) => settings.split(" ").filter((word) => /^-(sC|e|oZ|r1?|n\d+|-(require|cipher|digest)=.*|-async)-?$/.test(word));

/** @type {(partner: Partner) => string[]} */
const risks = ({ out, in: back }) => [out, back].flatMap((pair) => pair?.risks.map((risk) => `${route(pair)}: ${risk}.`) ?? []);

/** @type {(pair: Pair | undefined) => HTMLElement | false} */
const stopBadge = (pair) => (pair?.held ? badge("held") : Boolean(pair?.paused_until) && badge("paused"));

/**
 * Why sends to the partner do not start just now.
 * @type {(pair: Pair) => HTMLElement[]}
 */
function stopNotices({ hold, paused_until }) {
  /** @type {(title: string, ...text: (HTMLElement | string)[]) => HTMLElement} */
  const notice = (title, ...text) => h("section", { class: "card notice warn" }, h("h2", {}, title), h("p", {}, text));
  const notices = [];
  if (hold) notices.push(notice("Sends are held", "The hold lasts ", ...holdEnd(hold), ".", hold.reason ? ` The reason: ${hold.reason}` : ""));
  if (paused_until) notices.push(notice("Sends are paused", "The partner's maintenance window lasts until ", moment(paused_until), "."));
  return notices;
}

/** @type {(page: string, partner: {us: string, name: string}) => string} */
export const link = (page, { us, name }) => `#/${page}?${new URLSearchParams({ us, name })}`;

/**
 * The names that a confined user has, and that are no partners yet. Null for a user who has all.
 * @type {(all: Partner[]) => ?string[]}
 */
export const namesToAdd = (all) => session.partners?.filter((own) => !all.some(({ name }) => name === own)) ?? null;

/** @type {(all: Partner[]) => boolean} */
const mayAdd = (all) => may("change_partners") && namesToAdd(all)?.length !== 0;

/** @returns {Promise<HTMLElement>} */
export async function partners() {
  const [all, results] = [await allPartners(), h("div", { class: "stack" })];
  /** @type {(text: string) => void} */
  const draw = (text) => {
    const found = all.filter(({ name, us }) => `${name}\n${us}`.toLowerCase().includes(text.toLowerCase()));
    const rows = found.slice(0, MAX_SHOWN).map((partner) => {
      const key = partner.keys.findLast((key) => !key.has_key && key.state === "active" && !key.is_replaced);
      return [
        [h("a", { href: link("partners/show", partner) }, partner.name), " ", stopBadge(partner.out), " ", risks(partner).length > 0 && badge("warning"), h("small", { class: "clipped" }, `knows us as ${partner.us}`)],
        partner.out?.url ?? "we do not send",
        partner.in ? (partner.in.inbox ?? "inbox") : "we do not receive",
        key ? `certificate ${expiry(key.not_after)}` : "no certificate",
      ];
    });
    const nothing = all.length ? empty("No partner has that name") : empty("No partners yet", mayAdd(all) && "Ask the first for its AS2 name, URL and certificate, and add it here.");
    show(results, rows.length ? table(["Partner", "Its URL", "Our inbox", "Its certificate"], rows) : nothing, found.length > MAX_SHOWN && h("small", {}, `These are the first ${MAX_SHOWN} of ${found.length}.`));
  };
  draw("");
  const search = all.length > 10 && h("input", { type: "search", "aria-label": "Find a partner", placeholder: "Find a partner", input: (event) => draw(event.target.value) });
  return h("div", { class: "stack" }, heading("Partners", search, mayAdd(all) && h("a", { class: "button primary", href: "#/partners/edit" }, "Add a partner")), results);
}

/** @type {(partner: Partner) => HTMLElement} */
function doctor({ us, name }) {
  const result = h("div", { class: "stack", "aria-live": "polite" }, h("p", { class: "quiet" }, "It tests DNS, TCP, TLS, HTTP and the keys, and names the cure for the first step that fails."));
  /** @type {(sends: boolean) => Promise<void>} */
  const run = async (sends) => {
    if (sends && !confirm(`This sends five small text files to ${name}. Go on?`)) return;
    /** @type {{ok: boolean, cure: ?string, summary: string, steps: {step: string, result: string, ms: number, detail: string}[]}} */
    const found = await change("POST", path`api/pairs/${us}/${name}/doctor?send=${String(sends)}`);
    show(
      result,
      h("ol", { class: "timeline" }, found.steps.map(({ step, result, ms, detail }) => h("li", {}, h("div", {}, badge(result), " ", step, h("small", {}, ` ${ms} ms`)), h("small", {}, detail)))),
      h("p", {}, h("strong", {}, found.summary.split("\n").at(-1)?.replace("--send tests", "test files would try"))),
      h("details", {}, h("summary", {}, "As text, to mail to the partner"), h("pre", {}, found.summary)),
    );
  };
  const actions = h("div", { class: "actions" }, button("Test the connection", () => run(false)), button("Send test files", () => run(true)));
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, "Doctor"), actions), result);
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function partner(query) {
  /** @type {[Partner[], Status]} */
  const [all, status] = await Promise.all([allPartners(), get("api/status")]);
  const found = all.find(({ us, name }) => us === query.get("us") && name === query.get("name"));
  if (!found) throw new Error("there is no such partner");
  const { us, name, out, in: back } = found;
  const reload = () => dispatchEvent(new HashChangeEvent("hashchange"));
  const remove = async () => {
    if (!confirm(`Remove ${name}? Its messages will be refused from now on, its queued sends are cancelled, and its certificates go. What has been exchanged stays.`)) return;
    /** @type {{cancelled: number}} */
    const { cancelled } = await change("DELETE", path`api/partners/${us}/${name}`);
    toast(cancelled ? `${name} is removed, and ${cancelled} queued send(s) are cancelled.` : `${name} is removed.`);
    location.hash = "#/partners";
  };
  const actions = [
    may("change_partners") && button("Remove", remove),
    may("act") && out && button(out.held ? "Release" : "Hold", () => change(out.held ? "DELETE" : "PUT", path`api/pairs/${us}/${name}/hold`).then(reload)),
    may("change_partners") && h("a", { class: "button", href: link("partners/edit", found) }, "Edit"),
    may("act") && out && h("a", { class: "button primary", href: link("messages/send", found) }, "Send a file"),
  ];
  /** @type {(pair: Pair) => [string, HTMLElement | string][]} */
  const common = ({ from, to, options }) => [
    ["Options", options && h("code", {}, options)],
    ["Messages", h("a", { href: `#/messages?${new URLSearchParams({ from, to })}` }, `${from} → ${to}`)],
  ];
  const none = () => h("p", { class: "quiet" }, "Not set up.");
  return h(
    "div",
    { class: "stack" },
    heading([name, " ", stopBadge(out), " ", h("small", {}, `knows us as ${us}`)], actions),
    out && stopNotices(out),
    risks(found).length > 0 && h("section", { class: "card notice warn" }, h("h2", {}, "Worth checking"), risks(found).map((risk) => h("p", {}, risk.replace("(importkey ... J)", "(upload it under Edit)")))),
    h(
      "div",
      { class: "columns even" },
      card("Sending", out ? facts([["URL", out.url], ["Receipt URL", out.receipt_url], ["Its software", out.partner_product], ...common(out)]) : none()),
      card("Receiving", back ? facts([["Inbox", back.inbox ?? "inbox"], ...common(back)]) : none()),
    ),
    defaults(status).length > 0 && h("small", {}, "Unless its options say otherwise, the agent's apply: ", h("code", {}, defaults(status).join(" "))),
    may("act") && out && doctor(found),
    found.keys.length ? keyTable(found.keys, reload) : empty("No certificates", "Without them, nothing can be signed or encrypted.", may("change_partners") && " Upload the partner's under Edit."),
  );
}
