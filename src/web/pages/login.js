// The login page. The address stays as it is, so a link to a message survives the login.

import { button, field, h, reason, show } from "./dom.js";
import { Refusal, ask, codeField, enrol, passwordField, showStep, stepForm } from "./login-steps.js";

/** @typedef {import("./login-steps.js").Credentials} Credentials */

/** Where the link's own part waits while the browser is at the identity provider. */
const PLACE = "place";
const CONSOLE = location.origin + location.pathname;

const box = /** @type {HTMLElement} */ (document.getElementById("step"));
const ssoProblem = h("p", { class: "problem", role: "alert" });

/** @type {(credentials: Credentials & {code?: string}) => Promise<void>} */
async function logIn(credentials) {
  await ask("POST", "api/session", credentials);
  location.reload();
}

/** @type {(credentials: Credentials) => void} */
function askForCode(credentials) {
  const code = codeField("Code", "code", "From your authenticator app, or one of your recovery codes.");
  showStep(
    box,
    stepForm("Log in", (values) => logIn({ ...credentials, ...values }), code),
    button("Back", () => location.reload()),
  );
}

/** @type {(values: Record<string, string>) => Promise<void>} */
async function tryPassword({ name, password }) {
  try {
    await logIn({ name, password });
  } catch (error) {
    const needs = error instanceof Refusal && error.needs;
    if (needs === "code") askForCode({ name, password });
    else if (needs === "enrolment") await enrol(box, { name, password });
    else throw error;
  }
}

/** @returns {Promise<void>} */
async function goToProvider() {
  show(ssoProblem);
  const { url } = await ask("POST", "api/login/sso", { console: CONSOLE });
  sessionStorage.setItem(PLACE, location.hash);
  location.assign(url);
}

/** @type {(query: string) => Promise<void>} */
async function returnFromProvider(query) {
  // The provider's code must not stay in the history.
  history.replaceState(null, "", CONSOLE + (sessionStorage.getItem(PLACE) ?? ""));
  sessionStorage.removeItem(PLACE);

  showStep(box, h("p", { class: "quiet" }, "Logging in…"));
  await ask("PUT", "api/login/sso", { console: CONSOLE, query });
  location.reload();
}

/** @returns {Promise<void>} */
async function askForPassword() {
  const { sso } = await ask("GET", "api/login").catch(() => ({ sso: false }));
  const name = field("Name", h("input", { name: "name", autocomplete: "username", autocapitalize: "none", required: true }));
  const byProvider = button("Log in with single sign-on", () => goToProvider().catch((error) => show(ssoProblem, reason(error))), "primary");

  showStep(
    box,
    sso && [byProvider, ssoProblem, h("p", { class: "quiet or" }, "or as a local user")],
    stepForm("Log in", tryPassword, name, passwordField()),
    h("p", { class: "quiet" }, "An admin can give you a user or a new password. The first user is made on the agent's machine, as the manual's page on the web console says."),
  );
  if (sso) byProvider.focus();
}

document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
if (new URLSearchParams(location.search).has("state")) {
  await returnFromProvider(location.search.slice(1)).catch((error) => {
    show(ssoProblem, reason(error));
    return askForPassword();
  });
} else {
  await askForPassword();
}
