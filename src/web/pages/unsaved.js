// The guard for unsaved changes: leaving the page, by a link, by Back or by closing the tab, asks first.

const QUESTION = "What you have entered is not saved. Leave the page and lose it?";

/** @type {Set<Element>} */
const edited = new Set();

/** @type {(form: Element) => void} */
export function markEdited(form) {
  edited.add(form);
}

/** @type {(form: Element) => void} */
export function markSaved(form) {
  edited.delete(form);
}

/** @returns {void} */
export function forgetEdits() {
  edited.clear();
}

/** @returns {boolean} */
export function hasUnsavedEdits() {
  for (const form of edited) {
    if (!form.isConnected || form.closest("dialog:not([open])")) edited.delete(form);
  }
  return edited.size > 0;
}

/** @type {() => boolean} */
export const mayLeave = () => !hasUnsavedEdits() || confirm(QUESTION);

addEventListener("beforeunload", (event) => {
  if (hasUnsavedEdits()) event.preventDefault();
});

// The address has changed already, so staying means putting it back before the frame hears of it.
addEventListener(
  "hashchange",
  (event) => {
    if (event.oldURL === event.newURL) return;
    if (mayLeave()) return forgetEdits();

    event.stopImmediatePropagation();
    history.pushState(null, "", event.oldURL);
  },
  { capture: true },
);
