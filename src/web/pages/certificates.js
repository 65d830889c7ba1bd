// Certificates on a timeline, the one that expires next first.

import { change, get, may, path, session } from "./api.js";
import { button, empty, h, heading, table } from "./dom.js";
import { badge, day, daysLeft, expiry, moment, route } from "./format.js";

/** @import {Key} from "./api.js" */

const MAX_SHOWN = 500;
const [DAYS_BACK, DAYS_AHEAD] = [90, 730];

/** @type {(key: Key) => HTMLElement} */
function lifeline(key) {
  /** @type {(days: number) => number} */
  const place = (days) => Math.min(100, Math.max(0, (100 * (days + DAYS_BACK)) / (DAYS_BACK + DAYS_AHEAD)));
  const [start, left] = [daysLeft(key.active_from ?? key.not_before), daysLeft(key.not_after)];
  const tone = key.is_replaced || key.state !== "active" ? "" : left < 7 ? "bad" : left < 30 ? "warn" : "good";
  const [bar, now] = [h("div", { class: tone }), h("i")];
  Object.assign(bar.style, { left: `${place(start)}%`, right: `${100 - place(left)}%` });
  now.style.left = `${place(0)}%`;
  return h("div", { class: "lifeline", title: `${day(key.not_before)} to ${day(key.not_after)}` }, bar, now);
}

/** @type {(keys: Key[], reload: () => unknown) => HTMLElement} */
export function keyTable(keys, reload) {
  const sorted = keys.toSorted((one, other) => Number(one.is_replaced) - Number(other.is_replaced) || daysLeft(one.not_after) - daysLeft(other.not_after));
  const rows = sorted.slice(0, MAX_SHOWN).map((key) => {
    const { from, to, fingerprint } = key;
    /** @type {(accept: boolean) => Promise<unknown>} */
    const decide = (accept) => change("POST", path`api/pairs/${from}/${to}/offers/${fingerprint}`, { accept }).then(reload);
    const warning = key.removal_warning ? `\n\nWarning: ${key.removal_warning}.` : "";
    const remove = () => confirm(`Stop trusting ${key.subject} for ${route(key)}?${warning}`) && change("DELETE", path`api/pairs/${from}/${to}/keys/${fingerprint}`).then(reload);
    const actions = key.state === "waiting"
      ? may("change_partners") && [button("Accept", () => decide(true), "primary"), button("Reject", () => decide(false))]
      : [h("a", { class: "button", href: `api/keys/${fingerprint}`, download: true }, "Download"), may("change_partners") && !key.has_key && button("Remove", remove)];
    const state = key.is_replaced ? "replaced" : daysLeft(key.not_after) < 0 ? "expired" : key.state;
    const start = key.active_from && h("small", {}, "starts ", h("time", { datetime: key.active_from }, new Date(key.active_from).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })));
    return [
      [h("strong", {}, key.has_key ? "Ours" : "Partner's"), ` for ${route(key)}`, h("small", { class: "clipped" }, key.subject), h("small", { class: "clipped", title: `SHA-256 ${fingerprint}` }, `${key.key_type} ${key.key_bits} · ${fingerprint.slice(0, 16)}`)],
      [lifeline(key), h("small", {}, daysLeft(key.not_after) < 0 ? expiry(key.not_after) : `${expiry(key.not_after)}, on ${day(key.not_after)}`)],
      [badge(state), start, h("small", {}, key.last_used ? ["used ", moment(key.last_used)] : !session.partners && "never used")],
      h("div", { class: "actions" }, actions),
    ];
  });
  return table(["Certificate", "From today (│) to two years on", "State", "Actions"], rows);
}

/** @returns {Promise<HTMLElement>} */
export async function certificates() {
  /** @type {Key[]} */
  const keys = await get("api/keys");
  const reload = () => dispatchEvent(new HashChangeEvent("hashchange"));
  const advice = may("change_partners") && ["Upload a partner's certificate under ", h("a", { href: "#/partners" }, "Partners"), ". Our own keys are made and renewed at the agent's console."];
  const more = keys.length > MAX_SHOWN && `These are the first ${MAX_SHOWN} of ${keys.length}. `;
  return h("div", { class: "stack" }, heading("Certificates"), keys.length ? [keyTable(keys, reload), h("small", {}, more, advice)] : empty("No certificates yet", advice));
}
