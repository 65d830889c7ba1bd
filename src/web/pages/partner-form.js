// Adding and editing a partner: both of its pairs, and its certificate.

import { call, change, get, may, path, session } from "./api.js";
import { field, form, h, heading, select, toast } from "./dom.js";
import { allPartners, defaults, link, namesToAdd } from "./partners.js";

/** @import {Key, Pair, Status} from "./api.js" */
/** @import {Partner} from "./partners.js" */

const LARGEST_CERTIFICATE = 1 << 20;

/**
 * Each choice stands for option words. The first, with none, leaves it to the agent's settings.
 * @type {{name: string, label: string, isOut: boolean, fresh: string, choices: string[][]}[]}
 */
const CHOICES = [
  { name: "sign", label: "Sign", isOut: true, fresh: "-sC", choices: [["-sC", "Yes"], ["-sC-", "No"]] },
  { name: "encrypt", label: "Encrypt", isOut: true, fresh: "-e", choices: [["-e", "Yes"], ["-e-", "No"]] },
  { name: "compress", label: "Compress", isOut: true, fresh: "", choices: [["-oZ", "Yes"], ["-oZ-", "No"]] },
  { name: "receipt", label: "Ask for a receipt", isOut: true, fresh: "-r1", choices: [["-r1", "Signed"], ["-r", "Unsigned"], ["-r-", "No"]] },
  {
    name: "require", label: "Take only messages that are", isOut: false, fresh: "--require=sign,encrypt",
    choices: [["--require=sign,encrypt", "Signed and encrypted"], ["--require=sign", "Signed"], ["--require=encrypt", "Encrypted"], ["--require=none", "Anything"]],
  },
];

/**
 * The folder that a partner gets by default, which is also the one that a confined admin may give it.
 * @type {(name: string) => string}
 */
const ownInbox = (name) => `inbox/${name.toLowerCase().match(/[a-z0-9]+/g)?.join("-").slice(0, 40) ?? ""}`;

/** @type {(options?: string) => string[]} */
const words = (options = "") => options.match(/(?:"[^"]*"|[^\s"])+/g) ?? [];

/**
 * The pair with these values, or null if it has them: a pair that is stored overrules the configuration file.
 * @type {(pair: Pair | undefined, direction: string, values: Record<string, string>, options: string) => ?object}
 */
function changed(pair, direction, values, options) {
  const isSame = pair && Object.entries(pair).every(([name, value]) => !(name in values) || values[name] === (value ?? ""));
  return isSame && String(words(pair.options).sort()) === String(words(options).sort()) ? null : { direction, ...pair, ...values, options };
}

/** @type {(file: File) => Promise<string>} */
async function base64(file) {
  if (file.size > LARGEST_CERTIFICATE) throw new Error(`${file.name} is too large for a certificate`);
  return btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(""));
}

/** @type {(known: Partner | undefined, isOut: boolean, settings: string[]) => HTMLElement[]} */
function optionFields(known, isOut, settings) {
  const pair = isOut ? known?.out : known?.in;
  const [given, own] = [words(pair?.options), CHOICES.filter((choice) => choice.isOut === isOut)];
  const selects = own.map(({ name, label, fresh, choices }) => {
    const chosen = pair ? given.findLast((word) => choices.some(([value]) => value === word)) : fresh;
    const [, usual] = choices.find(([value]) => settings.includes(value)) ?? choices[choices.length - 1];
    return field(label, select({ name }, [["", `${usual} (default)`], ...choices], chosen));
  });
  const rest = given.filter((word) => !own.some(({ choices }) => choices.some(([value]) => value === word)));
  const example = isOut ? "--cipher=aes128-cbc --async --user=acme" : "--allow-from=192.0.2.0/24";
  const more = h("input", { name: isOut ? "out" : "in", value: rest.join(" "), spellcheck: "false" });
  return [h("div", { class: "fields" }, selects), field(`More ${isOut ? "sending" : "receiving"} options`, more, `As at the console, such as ${example}`)];
}

/**
 * The header by which a save fails if somebody else has changed or added the partner meanwhile.
 * @type {(query: URLSearchParams) => Promise<Record<string, string>>}
 */
async function precondition(query) {
  const us = query.get("us");
  const name = query.get("name");
  if (us === null || name === null) return { "If-None-Match": "*" };
  const answer = await call(path`api/partners/${us}/${name}`);
  return { "If-Match": answer.headers.get("ETag") ?? "" };
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function partnerForm(query) {
  if (!may("change_partners")) throw new Error("only an admin may change partners");
  // It is read first, so that it is never newer than what the form shows.
  const basis = await precondition(query);
  /** @type {[Partner[], Key[], Status]} */
  const [all, keys, status] = await Promise.all([allPartners(), get("api/keys"), get("api/status")]);
  const known = all.find(({ us, name }) => us === query.get("us") && name === query.get("name"));
  const ours = [...new Set([...all.map(({ us }) => us), ...keys.filter((key) => key.has_key && key.to === "*").map((key) => key.from)])];

  /** @type {(data: FormData) => Promise<void>} */
  const submit = async (data) => {
    /** @type {(name: string) => string} */
    const text = (name) => String(data.get(name) ?? "").trim();
    /** @type {(isOut: boolean) => string} */
    const options = (isOut) => [...CHOICES.filter((choice) => choice.isOut === isOut).map(({ name }) => text(name)), text(isOut ? "out" : "in")].join(" ");
    const [us, name, file] = [text("us"), text("name"), /** @type {File} */ (data.get("certificate"))];
    if (!known && all.some((other) => other.us === us && other.name === name)) throw new Error(`${name} is already a partner; edit it`);
    const inbox = text("inbox") || (known ? "" : ownInbox(name));
    const hasOurKey = keys.some((key) => key.has_key && [key.from, key.to].includes(us) && [key.from, key.to].some((other) => other === name || other === "*"));
    const like = all.find((other) => other.us === us && other.keys.some((key) => key.has_key));
    const edits = {
      send: known?.out || text("url") ? changed(known?.out, "out", { url: text("url"), receipt_url: text("receipt_url") }, options(true)) : null,
      receive: known?.in || inbox ? changed(known?.in, "in", { inbox }, options(false)) : null,
      keys: [
        file.name && { certificate: await base64(file), activate: text("activate") ? new Date(text("activate")).toISOString() : null },
        !hasOurKey && like && { ours_like: like.name },
      ].filter(Boolean),
    };
    await change("PATCH", path`api/partners/${us}/${name}`, edits, basis);
    toast(!hasOurKey && like ? `${name} is saved. It gets the key of ours that ${like.name} has.` : `${name} is saved.`);
    location.hash = link("partners/show", { us, name });
  };

  const names = { required: true, maxlength: 128, readonly: Boolean(known), spellcheck: "false" };
  const ownNames = known ? null : namesToAdd(all);
  const nameBox = ownNames
    ? select({ name: "name", required: true, autofocus: true }, ownNames.map((name) => [name, name]))
    : h("input", { name: "name", value: known?.name, autofocus: !known, ...names });
  const inboxHint = session.partners ? `One that your partners have, or a folder inside ${known ? ownInbox(known.name) : "inbox/NAME"}.` : "A folder inside inbox/.";
  const fields = form(
    "Save",
    submit,
    h(
      "div",
      { class: "fields" },
      field("Partner's AS2 name", nameBox),
      field("Our AS2 name", h("input", { name: "us", value: known?.us ?? ours[0], list: "ours", ...names })),
      h("datalist", { id: "ours" }, ours.map((value) => h("option", { value }))),
    ),
    h("h2", {}, "Sending"),
    field("Partner's URL", h("input", { name: "url", value: known?.out?.url, placeholder: "https://as2.example.com/", inputmode: "url" }), "Leave it empty if we only receive."),
    optionFields(known, true, defaults(status)),
    field("Our URL for receipts", h("input", { name: "receipt_url", value: known?.out?.receipt_url, inputmode: "url" }), "Only for asynchronous receipts (--async)."),
    h("h2", {}, "Receiving"),
    field("Inbox", h("input", { name: "inbox", value: known?.in?.inbox, placeholder: known ? "" : "inbox/NAME" }), inboxHint),
    optionFields(known, false, defaults(status)),
    h("h2", {}, "Certificate"),
    h(
      "div",
      { class: "fields" },
      field(known ? "Partner's new certificate" : "Partner's certificate", h("input", { name: "certificate", type: "file" }), "PEM, DER or PKCS#7. Earlier ones stay trusted until you remove them."),
      known && field("Encrypt for it from", h("input", { name: "activate", type: "datetime-local" }), "Leave it empty for now."),
    ),
  );
  return h("div", { class: "stack narrow" }, heading(known ? `Edit ${known.name}` : "Add a partner"), fields);
}
