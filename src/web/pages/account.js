// The user's own login, and their second factor.

import { get } from "./api.js";
import { card, facts, h, heading } from "./dom.js";
import { enrol, passwordField, stepForm } from "./login-steps.js";

/** @typedef {{name: string, role: string, totp: ?boolean, recovery_codes_left: ?number}} Login */

/** @type {(login: Login) => HTMLElement} */
function secondFactor({ name, totp, recovery_codes_left }) {
  if (totp === null) return card("Second factor", h("p", {}, "Your company's identity provider looks after your password and your second factor."));

  const state = totp
    ? `You log in with a code from an authenticator app. Recovery codes left: ${recovery_codes_left}. For a new phone or new recovery codes, replace it.`
    : "You log in with a password alone. With a second factor, a stolen password is not enough.";
  const box = h("section", { class: "card" });
  const begin = stepForm(totp ? "Replace it" : "Set it up", ({ password }) => enrol(box, { name, password }), passwordField());
  box.append(h("h2", {}, "Second factor"), h("p", {}, state), begin);
  return box;
}

/** @returns {Promise<HTMLElement>} */
export async function account() {
  /** @type {Login} */
  const login = await get("api/session");
  const who = card("Logged in as", facts([["Name", login.name], ["Role", login.role]]));
  return h("div", { class: "stack own" }, heading("Account"), who, secondFactor(login));
}
