// The frame: which page an address shows, the theme, and the keyboard.

import { account } from "./account.js";
import { get, logOut, may, session } from "./api.js";
import { certificates } from "./certificates.js";
import { changes } from "./changes.js";
import { dashboard } from "./dashboard.js";
import { documents } from "./documents.js";
import { empty, h, heading, reason } from "./dom.js";
import { expectationForm } from "./expectation-form.js";
import { expectations } from "./expectations.js";
import { start } from "./first-run.js";
import { invitations } from "./invitations.js";
import { message } from "./message.js";
import { messages } from "./messages.js";
import { markPlace, startNavigation } from "./navigation.js";
import { order } from "./order.js";
import { editPartner, newPartner } from "./partner-form.js";
import { partnerImport } from "./partner-import.js";
import { partner } from "./partner.js";
import { partners } from "./partners.js";
import { enterPlace, leavePlace } from "./place.js";
import { profile } from "./profile.js";
import { queue } from "./queue.js";
import { reports } from "./reports.js";
import { metricsOnly } from "./roles.js";
import { rollover } from "./rollover.js";
import { send } from "./send.js";
import { tokenForm, userForm } from "./user-form.js";
import { users } from "./users.js";

/** @type {Map<string, (query: URLSearchParams, id: string) => Promise<HTMLElement>>} */
const PAGES = new Map(Object.entries({
  "": dashboard,
  account,
  certificates,
  changes,
  documents,
  expectations,
  "expectations/edit": expectationForm,
  invitations,
  messages,
  "messages/id": message,
  "messages/send": send,
  orders: order,
  partners,
  "partners/edit": editPartner,
  "partners/import": partnerImport,
  "partners/new": newPartner,
  "partners/show": partner,
  queue,
  profile,
  reports,
  rollover,
  start,
  users,
  "users/edit": userForm,
  "users/token": tokenForm,
}));

/** @type {(selector: string) => HTMLElement} */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** @type {(place: string) => (query: URLSearchParams, id: string) => Promise<HTMLElement>} */
function pageAt(place) {
  if (!may("look") && place !== "account") return metricsOnly;
  return PAGES.get(place.replace(/\/\d+$/, "/id")) ?? (() => Promise.reject(new Error("there is no such page")));
}

let visits = 0;

/** @type {(event?: HashChangeEvent) => Promise<void>} */
async function visit(event) {
  if (event) leavePlace(find("main"), event.oldURL);
  const settle = enterPlace(find("main"));
  const [place, query] = location.hash.slice(2).split("?");
  const [section, id] = place.split("/");
  const page = pageAt(place);
  const own = ++visits;
  const content = await page(new URLSearchParams(query), id).catch((error) =>
    h("div", {}, heading("This page cannot be shown"), empty(reason(error), h("a", { href: "#/" }, "Back to the dashboard"))),
  );
  if (own !== visits) return;
  find("main").replaceChildren(content);
  markPlace(section);
  document.title = `${content.querySelector("h1")?.textContent} · p2pagent`;
  settle();
}

document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
find("#theme").addEventListener("click", () => {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (dataset.theme = isDark ? "light" : "dark"));
});
find("#leave").addEventListener("click", logOut);

addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof Element && event.target.matches("input, select, textarea");
  if (event.key !== "/" || isTyping || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (find("[type=search]")) find("[type=search]").focus();
  else location.hash = "#/messages";
});

Object.assign(session, await get("api/session"));
startNavigation();
addEventListener("hashchange", visit);
await visit();
