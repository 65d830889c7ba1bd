// One partner: its health first, then its certificates, its settings in words, and the test.

import { change, get, may, path } from "./api.js";
import { keyTable } from "./certificates.js";
import { button, card, empty, facts, h, heading, keepFresh, reason, show, toast } from "./dom.js";
import { counted } from "./format.js";
import { askForHold } from "./hold.js";
import { appliesTo, isSftp, link, namesIn, ownValue, partnerPath, readPartner, valueAt } from "./partner-api.js";
import { expectationsOf, health, healthBadges } from "./partner-health.js";
import { connectionTest } from "./partner-test.js";
import { inWords } from "./setting-words.js";

/** @import {Key} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Group, Names, Partner, Schema} from "./partner-api.js" */

/** Partners ask for these, so they are shown even at their defaults. */
const ALWAYS_SHOWN = ["sending.digest", "sending.cipher", "keep"];

/** @type {(partner: Partner) => boolean} */
function tradesOnlyFiles({ url, pull, receiving }) {
  return url ? isSftp(url) : Boolean(pull || receiving?.sftp_user);
}

/**
 * What we demand of messages does not apply to plain files, but still guards against AS2 messages in the partner's name.
 * @type {(partner: Partner, control: Group["controls"][number]) => string}
 */
function labelOf(partner, { field, label }) {
  return field === "receiving.require" && tradesOnlyFiles(partner) ? "If it ever uses AS2, messages must be" : label;
}

/** @type {(partner: Partner, schema: Schema, side: Group["side"], withUsual?: boolean) => [string, Child][]} */
function settingsOf(partner, schema, side, withUsual = true) {
  return schema.groups.filter((group) => group.side === side).flatMap(({ controls, is_common }) => {
    const shown = controls.filter((control) => (withUsual && (is_common || ALWAYS_SHOWN.includes(control.field))) || ownValue(partner, control) !== null);
    return shown.filter((control) => appliesTo(partner.url, control.field)).map((control) => /** @type {[string, Child]} */ ([labelOf(partner, control), inWords(control, valueAt(partner, control.field))]));
  });
}

/** @type {(partner: Partner, schema: Schema) => HTMLElement} */
function settings(partner, schema) {
  const sending = partner.fetches
    ? facts([["Way", "It fetches our files from our SFTP server."], ...settingsOf(partner, schema, "sending", false)])
    : partner.url && facts([["URL", partner.url], ["Our URL for receipts", partner.receipt_url], ...settingsOf(partner, schema, "sending")]);
  const receiving = partner.inbox && facts([["Inbox", partner.inbox], ["We fetch its files from", partner.pull], ...settingsOf(partner, schema, "receiving")]);
  return h(
    "div",
    { class: "columns even partner-settings" },
    card("Sending", sending || h("p", { class: "quiet" }, "We do not send to it, since it has no URL.")),
    h(
      "div",
      { class: "stack" },
      card("Receiving", receiving || h("p", { class: "quiet" }, "We do not receive from it, since it has no inbox.")),
      card("Contact and archive", facts(settingsOf(partner, schema, "partner"))),
    ),
  );
}

/** @type {(names: Names, refresh: () => Promise<unknown>, partner: Partner) => Promise<Child>} */
async function certificatesOf({ us, name }, refresh, { url }) {
  /** @type {{certificates: Key[], offers: Key[]}} */
  const { certificates, offers } = await get(`api/certificates?${new URLSearchParams({ partner: name })}`);
  const keys = [...offers, ...certificates].filter(({ from, to }) => from === us || to === us);
  if (isSftp(url) && keys.length === 0) return null;
  return keys.length ? keyTable(keys, refresh) : empty("No certificates", "Without them, nothing can be signed or encrypted.");
}

/** @type {(partner: Partner, tag: string) => Promise<void>} */
async function remove({ name, as: us, queued }, tag) {
  const queue = queued ? `Its ${counted(queued, "queued send")} will be cancelled. ` : "";
  const rest = "Its certificates, hold, routes and expectations go, and its messages will be refused. What has been exchanged stays in the archive.";
  if (!confirm(`Remove ${name}? ${queue}${rest}`)) return;

  /** @type {{cancelled: number, still_in_file: boolean}} */
  const { cancelled, still_in_file } = await change("DELETE", partnerPath({ us, name }), undefined, { "If-Match": tag });
  const sends = cancelled ? ` Cancelled: ${counted(cancelled, "send")}.` : "";
  toast(`${name} is removed.${sends}${still_in_file ? " The configuration file still names it, to no effect." : ""}`);
  location.hash = "#/partners";
}

/** @type {(partner: Partner, tag: () => string, refresh: () => Promise<unknown>) => Child[]} */
function actions(partner, tag, refresh) {
  const { name, as: us, url, fetches, held } = partner;
  const sends = url || fetches;
  const release = async () => {
    await change("DELETE", path`api/pairs/${us}/${name}/hold`);
    toast(`Sends to ${name} go on.`);
    await refresh();
  };
  return [
    may("change_partners") && button("Remove", () => remove(partner, tag())),
    may("act") && held && button("Release", release),
    may("act") && sends && !held && button("Hold", () => askForHold({ from: us, to: name }, null, refresh)),
    may("change_partners") && h("a", { class: "button", href: link("partners/edit", { us, name }) }, "Edit"),
    may("act") && sends && h("a", { class: "button primary", href: link("messages/send", { us, name }) }, "Send a file"),
  ];
}

/** @type {(partner: Partner) => HTMLElement} */
function nextSteps({ name, url, fetches }) {
  if (isSftp(url)) {
    const steps = `Test the way to ${name} below. The test shows its server's host key, which ${name} should confirm before you enter it.`;
    return h("section", { class: "card notice busy" }, h("h2", {}, "What comes next"), h("p", {}, steps));
  }
  const profile = fetches ? "its user, and the address and host key of our SFTP server" : h("a", { href: "#/profile" }, "our name, URL and certificate");
  const test = url ? "Test the way to it below, and ask it to send us a test message." : "Ask it to send us a test message, which then shows here.";
  return h("section", { class: "card notice busy" }, h("h2", {}, "What comes next"), h("p", {}, `Give ${name} `, profile, `. ${test}`));
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function partner(query) {
  const names = await namesIn(query);
  /** @type {Schema} */
  const schema = await get("api/partners/schema");
  const top = h("div", {});
  const body = h("div", { class: "stack" });
  let latestTag = "";

  /** @type {() => Promise<Partner>} */
  const refresh = async () => {
    const { partner: found, tag } = await readPartner(names);
    latestTag = tag;
    const [state, expected, keys] = await Promise.all([
      health(found, refresh),
      expectationsOf(found).catch((error) => empty("Its expectations cannot be shown", reason(error))),
      certificatesOf(names, refresh, found).catch((error) => empty("Its certificates cannot be shown", reason(error))),
    ]);

    const title = [names.name, " ", healthBadges(found), " ", h("small", {}, `knows us as ${names.us}`)];
    show(top, heading(title, ...actions(found, () => latestTag, refresh)));
    show(body, ...state, expected, keys, settings(found, schema));
    return found;
  };
  const found = await refresh();
  keepFresh(body, 10, refresh);

  const test = may("act") && found.url && connectionTest(names, refresh, isSftp(found.url));
  const isAskedFor = query.get("at") === "test";
  if (test && isAskedFor) test.querySelector("button")?.setAttribute("autofocus", "");

  // A new partner has no health to lead with yet.
  const isNew = query.has("new");
  const parts = isNew || isAskedFor ? [isNew && nextSteps(found), test, body] : [body, test];
  return h("div", { class: "stack" }, top, ...parts);
}
