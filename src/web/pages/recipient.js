// The fields of a form that choose whom we send to, and under which of our names.

import { get } from "./api.js";
import { h, select, show } from "./dom.js";
import { partnerInput } from "./filters.js";
import { FieldError, field } from "./forms.js";

/** @import {Child} from "./dom.js" */

/** @typedef {{name: string, as: string, url: ?string, fetches: boolean}} PartnerRow */

/**
 * The partners that a text names, in any letter case, or the only one that has it in its name.
 * @type {(text: string) => Promise<PartnerRow[]>}
 */
async function namedBy(text) {
  /** @type {{partners: PartnerRow[]}} */
  const { partners } = await get(`api/partners?${new URLSearchParams({ search: text, limit: "1000" })}`);
  const exact = partners.filter(({ name }) => name === text);
  const alike = partners.filter(({ name }) => name.toLowerCase() === text.toLowerCase());
  return exact.length || new Set(alike.map(({ name }) => name)).size > 1 ? exact : alike;
}

/**
 * `read` gives the pair that is chosen, or throws the error for its field.
 * @type {(given: {name?: ?string, us?: ?string}, help: string) => {fields: Child, read: (data: FormData) => Promise<{from: string, to: string}>}}
 */
export function recipientFields(given, help) {
  const ourName = h("div", { hidden: true });

  /** @type {(partners: PartnerRow[]) => void} */
  function offerOurNames(partners) {
    const choices = [["", "Choose…"], ...partners.map((partner) => [partner.as, partner.as])];
    ourName.hidden = partners.length < 2;
    show(ourName, !ourName.hidden && field("Our name", select({ name: "us" }, choices, given.us), "This partner knows us under several names."));
  }

  /** @type {(name: string) => Promise<void>} */
  const follow = async (name) => offerOurNames(name ? (await namedBy(name).catch(() => [])).filter(({ url, fetches }) => url || fetches) : []);

  /** @type {(data: FormData) => Promise<{from: string, to: string}>} */
  async function read(data) {
    const text = String(data.get("partner")).trim();
    const named = await namedBy(text);
    if (named.length === 0) throw new FieldError("partner", `there is no partner ${text}`);
    const partners = named.filter(({ url, fetches }) => url || fetches);
    if (partners.length === 0) throw new FieldError("partner", `we only receive from ${text}`);

    const chosen = partners.length === 1 ? partners[0] : partners.find((partner) => partner.as === (data.get("us") ?? given.us));
    if (chosen) return { from: chosen.as, to: chosen.name };
    offerOurNames(partners);
    throw new FieldError("us", "choose one of our names");
  }

  follow(given.name ?? "");
  const input = partnerInput({ name: "partner", value: given.name, required: true, autofocus: !given.name }, follow);
  return { fields: [field("Partner", input, help), ourName], read };
}
