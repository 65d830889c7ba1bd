// Adding and editing a partner. The agent's schema says which settings there are.

import { ApiError, change, get, may, session } from "./api.js";
import { h, heading, select, show, toast } from "./dom.js";
import { ZONE } from "./format.js";
import { checkbox, field, form, uploaded } from "./forms.js";
import { PRESETS, isSftp, link, namesIn, ownValue, partnerPath, readPartner } from "./partner-api.js";
import { PartnerFields } from "./partner-fields.js";
import { namesToAdd } from "./partners.js";

/** @import {Child} from "./dom.js" */
/** @import {Control, Group, Names, Partner, PartnerPage, Schema} from "./partner-api.js" */

/** @type {(field: string, widget: string, label: string, help: string) => Control} */
const plainControl = (field, widget, label, help) => ({ field, widget, label, help, choices: [], default: null, is_credential: false });

const URL_CONTROL = plainControl("url", "url", "Partner's URL", "Where we send: an AS2 URL, or sftp://USER@HOST/PATH. Leave it empty if we only receive, or if the partner fetches from our SFTP server.");
const RECEIPT_URL = plainControl("receipt_url", "url", "Our URL for receipts", "Where the partner posts a receipt that comes later.");

/** @type {(partner: ?Partner) => Control} */
function inboxControl(partner) {
  const rule = session.partners ? "One that your partners have, or inside the partner's own folder in inbox/." : "A folder inside inbox/.";
  return plainControl("inbox", "text", "Inbox", partner?.inbox ? rule : `${rule} Without one, the partner gets a folder of its own.`);
}

/** @type {(groups: Group[], fields: PartnerFields, partner: ?Partner) => Child[]} */
function settings(groups, fields, partner) {
  /** @type {(group: Group) => HTMLElement} */
  const grid = ({ controls }) => {
    const needsUrl = controls.some((control) => control.field === "sending.receipt_is_async");
    return h("div", { class: "settings" }, (needsUrl ? controls.toSpliced(1, 0, RECEIPT_URL) : controls).map((control) => fields.add(control)));
  };
  /** @type {(group: Group) => HTMLElement} */
  const fold = (group) => {
    const given = group.controls.filter((control) => ownValue(partner, control) !== null).length;
    return h("details", { class: "fold" }, h("summary", {}, group.title, " ", given > 0 && h("span", { class: "badge busy" }, `${given} set`)), grid(group));
  };
  return [groups.filter((group) => group.is_common).map(grid), h("div", {}, groups.filter((group) => !group.is_common).map(fold))];
}

/**
 * A stranger is most often a partner that has one of the two names wrong, and adding it would only hide that.
 * @type {(query: URLSearchParams) => Promise<Child>}
 */
async function lookalike(query) {
  const name = query.get("name");
  if (!name) return null;

  /** @type {PartnerPage} */
  const { partners } = await get(`api/partners?${new URLSearchParams({ search: name, limit: "1000" })}`);
  const known = partners.find((partner) => partner.name.toLowerCase() === name.toLowerCase());
  if (!known) return null;

  const page = h("a", { href: link("partners/show", { us: known.as, name: known.name }) }, known.name);
  const advice = "If this is the same one, ask it to use exactly those two names, letter case included, and add nothing here.";
  return h("section", { class: "card notice warn" }, h("h2", {}, "This may be a partner that we have"), h("p", {}, page, ` knows us as ${known.as}. ${advice}`));
}

/** @type {(query: URLSearchParams, schema: Schema) => Promise<HTMLElement>} */
async function nameFields(query, { our_names }) {
  const rules = { required: true, maxlength: 128, spellcheck: "false", autocomplete: "off" };
  const ownNames = await namesToAdd();
  const theirs = ownNames
    ? select({ name: "name", required: true, autofocus: true }, ownNames.map((name) => [name, name]), query.get("name"))
    : h("input", { name: "name", value: query.get("name"), autofocus: true, ...rules });
  const usual = our_names.find((ours) => ours.has_key) ?? our_names[0];

  return h(
    "div",
    { class: "settings" },
    field("Partner's AS2 name", theirs, "Exactly as the partner writes it, letter case included."),
    field("Our AS2 name", h("input", { name: "as", value: query.get("as") ?? usual?.name, list: "our-names", ...rules }), "The name that the partner knows us by."),
    h("datalist", { id: "our-names" }, our_names.map(({ name }) => h("option", { value: name }))),
  );
}

/**
 * A date is asked for only beside a new certificate. The partner's page changes the date of one that we have.
 * @type {(partner: ?Partner) => HTMLElement}
 */
function certificateFields(partner) {
  const isSuccessor = Boolean(partner?.certificate_expires);
  const date = h("input", { name: "activate", type: "datetime-local", max: "9998-12-31T00:00" });
  const start = field("Encrypt for it from", date, `Leave it empty to start now. The time is in ${ZONE}.`);
  start.hidden = true;

  const file = h("input", { name: "certificate", type: "file" });
  file.addEventListener("change", () => (start.hidden = !isSuccessor || !file.value));
  const help = isSuccessor ? "Earlier ones stay trusted until you remove them." : "We check its signatures with it, and encrypt for it.";
  return h("div", { class: "settings" }, field(isSuccessor ? "Partner's new certificate" : "Partner's certificate", file, `PEM, DER or PKCS#7. ${help}`), start);
}

/** @type {(data: FormData) => Promise<object[]>} */
async function newCertificate(data) {
  const certificate = await uploaded(data, "certificate");
  const start = String(data.get("activate") ?? "");
  return certificate ? [{ certificate, activate: start ? new Date(start).toISOString() : null }] : [];
}

/**
 * Offers, beside the warning, to save a doubtful certificate all the same. Another file takes the offer away.
 * @type {(element: HTMLFormElement, name: string) => void}
 */
function offerToInsist(element, name) {
  const file = /** @type {HTMLInputElement} */ (element.elements.namedItem(name));
  if (element.elements.namedItem(`${name}.insist`)) return;

  const tick = checkbox("Use it all the same", { name: `${name}.insist`, class: "insist" });
  tick.addEventListener("input", (event) => event.stopPropagation());
  file.closest(".field")?.append(tick);
  file.addEventListener("change", () => tick.remove(), { once: true });
}

/** @type {(element: HTMLFormElement) => boolean} */
function insists(element) {
  const ticks = /** @type {HTMLInputElement[]} */ ([...element.querySelectorAll(".insist")]);
  return ticks.length > 0 && ticks.every((tick) => tick.checked);
}

/** @type {(error: unknown, element: HTMLFormElement) => unknown} */
function withOffer(error, element) {
  if (error instanceof ApiError && error.status === 409 && error.field?.includes("certificate")) offerToInsist(element, error.field);
  return error;
}

/** @type {(data: FormData, body: Record<string, any>, schema: Schema) => Promise<Names>} */
async function add(data, body, schema) {
  const names = { us: String(data.get("as")).trim(), name: String(data.get("name")).trim() };
  const like = schema.our_names.find((ours) => ours.name === names.us)?.key_like;
  const keys = like ? [...body.keys, { ours_like: like }] : body.keys;

  await change("POST", "api/partners", { ...body, keys, name: names.name, as: names.us });
  toast(like ? `${names.name} is saved. It gets the key of ours that ${like} has.` : `${names.name} is saved.`);
  return names;
}

/** @type {(box: HTMLElement, name: string, differences: HTMLElement[]) => void} */
function showConflict(box, name, differences) {
  show(
    box,
    h("h2", {}, `Somebody else has changed ${name} meanwhile`),
    h("p", {}, "Nothing is saved yet, and what you have entered is still here. Look at their changes, and save again to add yours."),
    differences.length ? h("ul", {}, differences) : h("p", {}, "They have changed a certificate or a secret, or something that this form does not have."),
  );
  box.hidden = false;
  box.focus();
}

/** @type {(element: HTMLFormElement, name: ?string) => void} */
function startAt(element, name) {
  const control = name && element.querySelector(`[name="${CSS.escape(name)}"]`);
  if (!(control instanceof HTMLElement)) return;
  control.closest("details")?.setAttribute("open", "");
  control.autofocus = true;
  // The frame scrolls a new page to its top.
  setTimeout(() => control.scrollIntoView({ block: "center" }));
}

/**
 * An SFTP server needs a password and a host key, and none of the settings of AS2.
 * @type {(element: HTMLFormElement, fields: PartnerFields) => void}
 */
function followUrl(element, fields) {
  const url = /** @type {HTMLInputElement} */ (element.elements.namedItem("url"));
  const follow = () => {
    fields.showThoseFor(url.value);
    if (!isSftp(url.value)) return;
    for (const name of ["sending.password", "sending.ssh_host_keys"]) {
      element.querySelector(`[name="${name}"]`)?.closest("details")?.setAttribute("open", "");
    }
  };
  url.addEventListener("input", follow);
  follow();
}

/** @type {(query: URLSearchParams, names: ?Names) => Promise<HTMLElement>} */
async function partnerForm(query, names) {
  if (!may("change_partners")) throw new Error("only an admin may change partners");
  /** @type {Schema} */
  const schema = await get("api/partners/schema");
  let basis = names && (await readPartner(names));
  const partner = basis?.partner ?? null;
  const fields = new PartnerFields(partner, PRESETS);
  const conflict = h("section", { class: "conflict", role: "alert", tabindex: -1, hidden: true });

  /** @type {(known: Names, body: object) => Promise<?Names>} */
  const save = async (known, body) => {
    try {
      await change("PATCH", partnerPath(known), body, { "If-Match": basis?.tag ?? "" });
      toast(`${known.name} is saved.`);
      return known;
    } catch (error) {
      if (!(error instanceof ApiError) || error.status !== 412) throw error;
      const fresh = await readPartner(known).catch(() => Promise.reject(error));
      basis = fresh;
      showConflict(conflict, known.name, fields.rebase(fresh.partner));
      return null;
    }
  };

  /** @type {(data: FormData, element: HTMLFormElement) => Promise<boolean>} */
  const submit = async (data, element) => {
    const body = { ...(await fields.changes(data)), keys: await newCertificate(data), refuse_doubtful: !insists(element) };
    const saved = await (names ? save(names, body) : add(data, body, schema)).catch((error) => Promise.reject(withOffer(error, element)));
    if (saved) location.hash = link("partners/show", saved, names ? {} : { new: "1" });
    return saved !== null;
  };

  /** @type {(side: Group["side"]) => Child[]} */
  const settingsOf = (side) => settings(schema.groups.filter((group) => group.side === side), fields, partner);
  const element = form(
    "Save",
    submit,
    conflict,
    !names && (await nameFields(query, schema)),
    fields.add(URL_CONTROL),
    certificateFields(partner),
    ...settingsOf("partner"),
    h("h2", {}, "Sending"),
    ...settingsOf("sending"),
    h("h2", {}, "Receiving"),
    fields.add(inboxControl(partner)),
    ...settingsOf("receiving"),
  );
  element.classList.add("partner-form");
  followUrl(element, fields);
  startAt(element, query.get("at"));

  const title = names ? [`Edit ${names.name} `, h("small", {}, `knows us as ${names.us}`)] : "Add a partner";
  return h("div", { class: "stack narrow" }, heading(title), !names && (await lookalike(query)), element);
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export const newPartner = (query) => partnerForm(query, null);

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export const editPartner = async (query) => partnerForm(query, query.size ? await namesIn(query) : null);
