// The console's users, and the tokens of programs.

import { change, get, may, path, session } from "./api.js";
import { button, empty, h, heading, show, toast } from "./dom.js";
import { counted, day, expiry, moment } from "./format.js";
import { roleName, tableWithActions } from "./roles.js";

/**
 * @typedef {{name: string, role: string, partners: ?string[], totp: boolean, recovery_codes_left: ?number}} User
 * @typedef {{name: string, role: string, partners: ?string[], state: string, created: string, created_by: string,
 *   expires: ?string, last_used: ?string}} Token
 * @typedef {import("./dom.js").Child} Child
 */

const PARTNERS_NAMED = 4;

/** @type {(holder: User | Token) => Child} */
function rightsCell({ role, partners }) {
  const unnamed = (partners?.length ?? 0) - PARTNERS_NAMED;
  const names = partners?.slice(0, PARTNERS_NAMED).join(", ") + (unnamed > 0 ? ` and ${unnamed.toLocaleString()} more` : "");
  return [roleName(role), h("small", {}, partners ? `Only ${names}` : "All partners")];
}

/**
 * A button that asks first, and then deletes what `url` names.
 * @type {(words: {label: string, question: string, done: string}, url: string, reload: () => Promise<void>) => HTMLElement}
 */
const deleteButton = ({ label, question, done }, url, reload) =>
  button(label, async () => {
    if (!confirm(question)) return;
    await change("DELETE", url);
    toast(done);
    await reload();
  });

/** @type {(user: User, reload: () => Promise<void>) => HTMLElement} */
function userActions({ name, totp }, reload) {
  const reset = {
    label: "Reset second factor",
    question: `Remove the second factor of ${name}? They are logged out, and can then log in with their password and set up a new one.`,
    done: `The second factor of ${name} is removed`,
  };
  const remove = { label: "Remove", question: `Remove the user ${name}? They are logged out at once.`, done: `${name} is removed` };
  return h(
    "div",
    { class: "actions" },
    totp && deleteButton(reset, path`api/users/${name}/totp`, reload),
    h("a", { class: "button", href: `#/users/edit?${new URLSearchParams({ name })}` }, "Edit"),
    deleteButton(remove, path`api/users/${name}`, reload),
  );
}

/** @type {(user: User, reload: () => Promise<void>) => Child[]} */
function userRow(user, reload) {
  const { name, totp, recovery_codes_left } = user;
  return [
    [h("strong", {}, name), name === session.name && " (you)"],
    rightsCell(user),
    totp ? ["Password and code", h("small", {}, `${counted(recovery_codes_left ?? 0, "recovery code")} left`)] : "Password alone",
    userActions(user, reload),
  ];
}

/** @type {(token: Token) => Child} */
function expiryCell({ state, expires }) {
  if (!expires) return "Does not expire";
  if (state === "active") return `Until ${day(expires)}`;
  return h("span", { class: state === "expired" ? "badge bad" : "badge warn" }, expiry(expires));
}

/** @type {(token: Token, reload: () => Promise<void>) => Child[]} */
function tokenRow(token, reload) {
  const { name, created, created_by, last_used } = token;
  const maker = created_by === "(console)" ? "at the console" : `by ${created_by}`;
  const remove = { label: "Remove", question: `Remove the token ${name}? The program that has it is locked out at once.`, done: `${name} is removed` };
  return [
    [h("strong", {}, name), h("small", {}, `Made ${maker} on ${day(created)}`)],
    rightsCell(token),
    [h("span", {}, expiryCell(token)), h("small", {}, last_used ? ["Last used ", moment(last_used)] : "Never used")],
    h("div", { class: "actions" }, deleteButton(remove, path`api/tokens/${name}`, reload)),
  ];
}

/** @type {(title: string, label: string, href: string) => HTMLElement} */
const partHeading = (title, label, href) =>
  h("div", { class: "heading" }, h("h2", {}, title), may("change_credentials") && h("a", { class: "button", href }, label));

/** @returns {Promise<HTMLElement>} */
export async function users() {
  const lists = h("div", { class: "stack credentials" });

  async function load() {
    /** @type {[User[], Token[]]} */
    const [people, tokens] = await Promise.all([get("api/users"), get("api/tokens")]);
    show(
      lists,
      partHeading("Users", "Add a user", "#/users/edit"),
      people.length
        ? tableWithActions("change_credentials", ["Name", "Role", "Logs in with"], people.map((user) => userRow(user, load)))
        : empty("There are no local users"),
      h("small", {}, "Those who log in by single sign-on are not listed. Their groups at your identity provider give them their roles."),
      partHeading("Tokens", "Make a token", "#/users/token"),
      tokens.length
        ? tableWithActions("change_credentials", ["Name", "Role", "Valid"], tokens.map((token) => tokenRow(token, load)))
        : empty("There are no tokens yet", "A token lets a program, such as your ERP system or Prometheus, use the API."),
    );
  }

  await load();
  return h("div", { class: "stack" }, heading("Users and tokens"), lists);
}
