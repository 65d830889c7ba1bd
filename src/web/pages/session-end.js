// What happens when a login ends: a page with unsaved changes asks for a new one in place, and any other page reloads.

import { button, h, show } from "./dom.js";
import { Refusal, ask, codeField, passwordField, stepForm } from "./login-steps.js";
import { forgetEdits, hasUnsavedEdits } from "./unsaved.js";

const otherTabs = new BroadcastChannel(`logout ${location.pathname}`);

/** @returns {void} */
function showLoginPage() {
  forgetEdits();
  location.reload();
}

otherTabs.addEventListener("message", showLoginPage);

/** @returns {void} */
export function leaveInAllTabs() {
  otherTabs.postMessage("logged out");
  showLoginPage();
}

/** @type {(name: string, done: () => void) => HTMLElement} */
function passwordForm(name, done) {
  const secondFactor = h("div", { hidden: true });

  /** @type {(values: Record<string, string>) => Promise<void>} */
  const logIn = async (values) => {
    try {
      await ask("POST", "api/session", { ...values, name });
      done();
    } catch (error) {
      const needsCode = error instanceof Refusal && error.needs === "code" && secondFactor.hidden;
      if (!needsCode) throw error;

      show(secondFactor, codeField("Code", "code", "From your authenticator app, or one of your recovery codes."));
      secondFactor.hidden = false;
      secondFactor.querySelector("input")?.focus();
    }
  };
  return stepForm("Log in and go on", logIn, passwordField(), secondFactor);
}

/**
 * Single sign-on leaves the page, so it needs another tab.
 * @type {(done: () => void) => HTMLElement}
 */
function inAnotherTab(done) {
  const link = h("a", { href: location.pathname, target: "_blank" }, "Log in in a new tab");
  return h("div", { class: "stack" }, h("p", {}, link, ", and then come back to this one."), button("I have logged in", done, "primary"));
}

/** @type {(user: {name: string, totp?: ?boolean}) => Promise<void>} */
function askForLogin({ name, totp }) {
  return new Promise((resolve, reject) => {
    const dialog = h("dialog", { class: "login-again", "aria-labelledby": "login-again" });
    const done = () => dialog.close("done");
    dialog.append(
      h(
        "div",
        { class: "stack" },
        h("h2", { id: "login-again" }, "Your login has ended"),
        h("p", {}, `What you have entered is still here. Log in again as ${name} to go on.`),
        totp === null ? inAnotherTab(done) : passwordForm(name, done),
        button("Not now", () => dialog.close()),
      ),
    );
    dialog.addEventListener("close", () => {
      dialog.remove();
      if (dialog.returnValue === "done") resolve();
      else reject(new Error("Your login has ended, so nothing was saved."));
    });

    document.body.append(dialog);
    dialog.showModal();
  });
}

/** @type {?Promise<void>} */
let asking = null;

/**
 * Ends once the user has logged in again. Calls that are refused meanwhile share the one question.
 * @type {(user: {name: string, totp?: ?boolean}) => Promise<void>}
 */
export function logInAgain(user) {
  if (!hasUnsavedEdits()) {
    showLoginPage();
    return Promise.reject(new Error("your login has ended"));
  }
  asking ??= askForLogin(user).finally(() => (asking = null));
  return asking;
}
