// The first run: from an empty home, by our name, key and URL, to a tested partner.

import { change, get, may } from "./api.js";
import { facts, h, heading, show, toast } from "./dom.js";
import { day } from "./format.js";
import { field, formWith } from "./forms.js";
import { link } from "./partner-api.js";
import { connectionTest } from "./partner-test.js";

/** @import {Child} from "./dom.js" */
/** @import {PartnerPage, PartnerRow} from "./partner-api.js" */
/**
 * @typedef {{name: string, url: ?string, url_is_guessed: boolean, certificates: {subject: string, not_after: string, fingerprint: string}[]}} Profile
 * @typedef {{may_make_key: boolean, may_set_url: boolean, listeners: string[]}} Setup
 */

/**
 * For the dashboard, while there is no partner.
 * @returns {Promise<HTMLElement | false>}
 */
export async function firstRun() {
  if (!may("change_partners") || (await get("api/partners?limit=1")).total > 0) return false;
  const text = h("p", {}, "Three steps lead to a working exchange: our own name, key and URL; the first partner; and a test.");
  const start = h("a", { class: "button primary", href: "#/start" }, "Get started");
  return h("section", { class: "card notice busy" }, h("h2", {}, "There is no partner yet"), h("div", { class: "finding" }, text, start));
}

/** @type {(number: number, title: string, isDone: boolean, ...content: Child[]) => HTMLElement} */
function step(number, title, isDone, ...content) {
  const state = h("span", { class: `badge ${isDone ? "good" : ""}` }, isDone ? "done" : "to do");
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, `${number}. ${title}`), state), ...content);
}

/** @type {(profile: Profile | undefined, setup: Setup, refresh: () => Promise<unknown>) => HTMLElement} */
function setupForm(profile, { may_make_key, may_set_url }, refresh) {
  /** @type {(data: FormData) => Promise<void>} */
  const submit = async (data) => {
    await change("POST", "api/setup", Object.fromEntries(data));
    toast(may_make_key ? "Our key is made, and saved with our name." : "Our URL is saved.");
    await refresh();
  };
  const name = h("input", { name: "name", value: profile?.name, required: true, maxlength: 128, spellcheck: "false", autofocus: true });
  const url = h("input", { name: "url", value: profile?.url, required: true, inputmode: "url", placeholder: "https://as2.example.com/" });

  return formWith(
    { label: may_make_key ? "Make our key" : "Save our URL", submit, cancel: null, kind: "stack" },
    may_make_key && field("Our AS2 name", name, "Partners address us by it, so choose it for good. We make a key and a self-signed certificate for it."),
    may_set_url && field("Our URL", url, "Where partners reach this agent from outside, through any firewall or proxy."),
  );
}

/** @type {(profile: Profile | undefined, setup: ?Setup, refresh: () => Promise<unknown>) => HTMLElement} */
function ourselves(profile, setup, refresh) {
  const certificate = profile?.certificates[0];
  const hasUrl = Boolean(profile?.url) && !profile?.url_is_guessed;
  const isDeaf = setup?.listeners.length === 0;
  const isDone = Boolean(certificate) && hasUrl && !isDeaf;

  const known = profile && certificate && facts([
    ["AS2 name", profile.name],
    ["URL", hasUrl && profile.url],
    ["Certificate", [`${certificate.subject}, until ${day(certificate.not_after)}. `, h("a", { href: "#/profile" }, "Our profile"), " has all that partners need."]],
  ]);
  const form = setup && (setup.may_make_key || setup.may_set_url) && setupForm(profile, setup, refresh);
  const isNeeded = setup?.may_make_key || !hasUrl;

  return step(
    1,
    "Our name, key and URL",
    isDone,
    known,
    form && (isNeeded ? form : h("details", {}, h("summary", {}, "Change our URL"), form)),
    !setup && !isDone && h("p", {}, "An admin of all partners can give what is missing here."),
    isDeaf && h("p", { class: "problem" }, "The agent does not listen for partners' messages, so it can only send. Whoever runs it must add a listener to its configuration file."),
  );
}

/** @type {(first: PartnerRow | undefined) => HTMLElement} */
function firstPartner(first) {
  if (first) return step(2, "The first partner", true, h("p", {}, h("a", { href: link("partners/show", { us: first.as, name: first.name }) }, first.name), " is our partner."));

  /** @type {(href: string, label: string, text: string, kind?: string) => HTMLElement} */
  const way = (href, label, text, kind = "") => h("div", { class: "finding" }, h("p", {}, text), h("a", { class: `button ${kind}`, href }, label));
  return step(
    2,
    "The first partner",
    false,
    way("#/partners/new", "Add a partner", "You have its AS2 name, URL and certificate.", "primary"),
    way("#/invitations?invite=", "Invite a partner", "Or it enters them itself, by a link, and you approve."),
    way("#/partners/import", "Import CSV", "Or you have many, in a spreadsheet."),
  );
}

/** @type {(first: PartnerRow | undefined) => HTMLElement} */
function testing(first) {
  if (!first) return step(3, "A test", false, h("p", { class: "quiet" }, "Once there is a partner, we try the way to it step by step, and send it test files."));

  const { name, url, last_sent, last_received } = first;
  return step(
    3,
    "A test",
    Boolean(url ? last_sent : last_received),
    url && h("p", {}, last_sent ? `A file of ours has reached ${name}.` : `Nothing of ours has reached ${name} yet. Send it the test files below.`),
    h("p", {}, last_received ? `A message of ${name} has reached us.` : `Nothing has come from ${name} yet. Ask it to send us a test message.`),
  );
}

/** @returns {Promise<HTMLElement>} */
export async function start() {
  if (!may("change_partners")) throw new Error("only an admin may set the agent up");
  const steps = h("div", { class: "stack" });

  /** @type {() => Promise<PartnerRow | undefined>} */
  const refresh = async () => {
    /** @type {[{profiles: Profile[]}, PartnerPage, ?Setup]} */
    const [{ profiles }, { partners }, setup] = await Promise.all([
      get("api/profile"),
      get("api/partners?limit=1"),
      may("change_credentials") ? get("api/setup") : null,
    ]);
    const profile = profiles.find(({ certificates }) => certificates.length > 0) ?? profiles[0];
    show(steps, ourselves(profile, setup, refresh), firstPartner(partners[0]), testing(partners[0]));
    return partners[0];
  };
  const first = await refresh();

  return h("div", { class: "stack narrow" }, heading("Get started"), steps, first?.url && connectionTest({ us: first.as, name: first.name }, refresh));
}
