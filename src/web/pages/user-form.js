// The forms that add or change a user and make a token, and the one showing of a password or a token.

import { change, get, path, session } from "./api.js";
import { button, h, heading, select, toast } from "./dom.js";
import { isoDay, partnerInput } from "./filters.js";
import { FieldError, checkbox, field, fieldGroup, form, sentence } from "./forms.js";
import { ROLES } from "./roles.js";

/** @import {User} from "./users.js" */

const LIFETIMES = [
  ["30d", "In 30 days"],
  ["90d", "In 90 days"],
  ["365d", "In a year"],
  ["date", "On a date"],
  ["", "Never"],
];

/** @type {(chosen: string) => HTMLElement} */
function roleField(chosen) {
  const choices = ROLES.map(({ value, name, help }) =>
    h("label", { class: "tick" }, h("input", { type: "radio", name: "role", value, checked: value === chosen }), h("span", {}, name, " ", h("small", {}, help))),
  );
  return fieldGroup("Role", h("div", { class: "one-a-line" }, choices));
}

/**
 * A choice between all partners and a list of some.
 * @type {(partners: ?string[]) => HTMLElement[]}
 */
function partnerFields(partners) {
  const reach = select({ name: "reach" }, [["all", "All partners"], ["some", "Only some partners"]], partners ? "some" : "all");
  const list = h("div", { class: "ticks-row" });
  const box = partnerInput({ name: "partners", "aria-label": "Partner to add", placeholder: "A partner's name" });
  const input = /** @type {HTMLInputElement} */ (box.querySelector("input"));

  /** @type {(name: string) => void} */
  const include = (name) => {
    [...list.querySelectorAll("input")].find((known) => known.value === name)?.closest("label")?.remove();
    list.append(checkbox(name, { name: "partners", value: name, checked: true }));
  };
  const addTyped = () => {
    if (input.value.trim()) include(input.value.trim());
    input.value = "";
    input.focus();
  };
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    addTyped();
  });
  partners?.forEach(include);

  const controls = h("div", { class: "one-a-line" }, list, h("div", { class: "side-by-side" }, box, button("Add", addTyped)));
  const some = fieldGroup("Which partners", controls, "All others are left out of every list, search, report and download.");
  const showChosen = () => (some.hidden = reach.value === "all");
  reach.addEventListener("change", showChosen);
  showChosen();
  return [field("Partners", reach, "Only an admin of all partners can change users and tokens."), some];
}

/** @type {(data: FormData) => {role: string, partners: ?string[]}} */
function rightsIn(data) {
  const role = String(data.get("role"));
  if (data.get("reach") === "all") return { role, partners: null };

  const partners = [...new Set(data.getAll("partners").map((name) => String(name).trim()))].filter(Boolean);
  if (partners.length === 0) throw new FieldError("partners", "Add at least one partner");
  return { role, partners };
}

/**
 * Takes the form's place. The secret is in no address and no storage, so it is gone once the page is left.
 * @type {(form: HTMLElement, shown: {title: string, secret: string, advice: string, warnings: string[]}) => void}
 */
function showOnce(form, { title, secret, advice, warnings }) {
  const code = h("code", { class: "codes" }, secret);
  const copy = button("Copy", async () => {
    getSelection()?.selectAllChildren(code);
    if (!navigator.clipboard) return toast("It is selected. Copy it with your keyboard or the browser's menu.");
    await navigator.clipboard.writeText(secret);
    toast("It is copied");
  });

  form.replaceWith(
    h(
      "section",
      { class: "card notice good" },
      h("h2", {}, title),
      code,
      h("p", {}, "It is shown only now. ", advice),
      warnings.map((warning) => h("p", { class: "problem" }, sentence(warning))),
      h("div", { class: "actions" }, copy, h("a", { class: "button primary", href: "#/users" }, "Done")),
    ),
  );
  copy.focus();
}

/** @type {(attributes: import("./dom.js").Attributes, help: string) => HTMLElement} */
const nameField = (attributes, help) => field("Name", h("input", { name: "name", required: true, autocomplete: "off", ...attributes }), help);

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function userForm(query) {
  /** @type {() => Promise<User[]>} */
  const allUsers = () => get("api/users");
  const user = (await allUsers()).find(({ name }) => name === query.get("name"));
  if (query.has("name") && !user) throw new Error(`there is no user ${query.get("name")}`);

  /** @type {(data: FormData, form: HTMLFormElement) => Promise<void>} */
  const save = async (data, form) => {
    const name = String(data.get("name")).trim();
    if (!user && (await allUsers()).some((other) => other.name === name)) throw new FieldError("name", "Another user has this name");

    const keep_password = Boolean(user) && !data.has("new_password");
    /** @type {{password: ?string, warnings: string[]}} */
    const { password, warnings } = await change("PUT", path`api/users/${name}`, { ...rightsIn(data), keep_password });
    if (password) return showOnce(form, { title: `The password of ${name}`, secret: password, advice: "Pass it on in a safe way.", warnings });

    toast([`${name} is saved.`, ...warnings.map(sentence)].join(" "), warnings.length > 0);
    location.hash = "#/users";
  };

  const logsOut = user?.name === session.name ? "Any change logs you out." : "Any change logs them out.";
  const fields = [
    user ? nameField({ value: user.name, readonly: true }, logsOut) : nameField({ autofocus: true }, "One word or a mail address, such as ann.lee. They log in with it, and with a password that is made when you save."),
    roleField(user?.role ?? "viewer"),
    ...partnerFields(user?.partners ?? null),
    user && fieldGroup("Password", checkbox("Make a new password", { name: "new_password" }), "The present one then stops working."),
  ];
  return h("div", { class: "stack narrow" }, heading(user ? `Edit ${user.name}` : "Add a user"), form("Save", save, ...fields));
}

/** @returns {Promise<HTMLElement>} */
export async function tokenForm() {
  const lifetime = select({ name: "lifetime" }, LIFETIMES, "90d");
  const date = h("input", { name: "expires", type: "date", required: true, min: isoDay(new Date()), max: "9998-12-31" });
  const dateField = field("Last day", date, "It works until the end of that day.");
  const showChosen = () => (dateField.hidden = date.disabled = lifetime.value !== "date");
  lifetime.addEventListener("change", showChosen);
  showChosen();

  /** @type {(data: FormData, form: HTMLFormElement) => Promise<void>} */
  const save = async (data, form) => {
    const name = String(data.get("name")).trim();
    const expires = lifetime.value === "date" ? new Date(`${date.value}T23:59:59`).toISOString() : lifetime.value || null;
    /** @type {{token: string, warnings: string[]}} */
    const { token, warnings } = await change("POST", "api/tokens", { name, ...rightsIn(data), expires });
    showOnce(form, { title: `The token ${name}`, secret: token, advice: "The program sends it as a bearer token.", warnings });
  };

  const fields = [
    nameField({ autofocus: true }, "The program that it is for, such as erp. The record of changes gives this name."),
    roleField("viewer"),
    ...partnerFields(null),
    h("div", { class: "fields" }, field("Expires", lifetime, "You get an alert before it does."), dateField),
  ];
  return h("div", { class: "stack narrow" }, heading("Make a token"), form("Make the token", save, ...fields));
}
