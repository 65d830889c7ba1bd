// The navigation: beside the page on a wide screen, and behind a button on a narrow one.

import { may, session } from "./api.js";

/** @import {Right} from "./api.js" */

/** Pages without a link of their own, and the link that stands for each. */
const PARENTS = new Map([["orders", "documents"], ["start", "partners"]]);

const menu = /** @type {HTMLElement} */ (document.getElementById("menu"));
const links = /** @type {NodeListOf<HTMLAnchorElement>} */ (document.querySelectorAll("#places a"));

/** @type {(selector: string) => HTMLElement} */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** @type {(isOpen: boolean) => void} */
function setMenu(isOpen) {
  menu.ariaExpanded = String(isOpen);
}

/**
 * Marks the link of the section that is shown.
 * @type {(section: string) => void}
 */
export function markPlace(section) {
  const address = `#/${PARENTS.get(section) ?? section}`;
  for (const link of links) link.ariaCurrent = link.getAttribute("href") === address ? "page" : null;
}

/**
 * Shows the links that the user's role may follow. A link names the right that it needs in `data-right`.
 * @returns {void}
 */
export function startNavigation() {
  for (const link of links) {
    const right = /** @type {Right | undefined} */ (link.dataset.right);
    link.hidden = right !== undefined && !may(right);
    link.addEventListener("click", () => setMenu(false));
  }
  find("#places nav").hidden = !may("look");
  find("#who").textContent = `${session.name} (${session.role})`;

  find("#skip").addEventListener("click", () => find("main").focus());
  menu.addEventListener("click", () => setMenu(menu.ariaExpanded !== "true"));
  find("body > header").addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || menu.ariaExpanded !== "true") return;
    setMenu(false);
    menu.focus();
  });
}
