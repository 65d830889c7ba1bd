// Back and Forward return to the place on a page that was left: its scroll, its focus, and what the page remembered.

import { findAgain, identityOf, landmarkIn } from "./dom.js";

/**
 * @typedef {object} Place
 * @property {number} scroll
 * @property {?string} focus The identity of the control that had the focus.
 * @property {?{identity: string, top: number}} landmark A link that was in view, since rows may have come above it.
 * @property {Record<string, any>} memory
 */

const PLACES_KEPT = 50;

/** @type {Map<string, Place>} */
const places = new Map();
/** @type {Record<string, any>} */
let memory = {};
/** @type {?string} */
let shownAt = null;

/**
 * What a page puts here, such as how far its list was opened, is here again when Back leads to it.
 * Take it before the page's first `await`.
 * @type {() => Record<string, any>}
 */
export const pageMemory = () => memory;

/**
 * Puts a page's filters into its address, without a new step in the history.
 * @type {(query: URLSearchParams) => void}
 */
export function keepInAddress(query) {
  const [page] = location.hash.split("?");
  history.replaceState(history.state, "", query.size ? `${page || "#/"}?${query}` : page || "#/");
}

/** A step of the history that has this mark is one that Back or Forward has led to. */
function markAsVisited() {
  if (!history.state) history.replaceState({ isVisited: true }, "");
}

/** @type {(main: HTMLElement, address: string) => void} */
export function leavePlace(main, address) {
  if (shownAt === null) return;
  shownAt = null;

  const focused = document.activeElement;
  const landmark = landmarkIn(main);
  places.delete(address);
  places.set(address, {
    scroll: scrollY,
    focus: focused && focused !== main && main.contains(focused) ? identityOf(focused, main) : null,
    landmark: landmark && { identity: identityOf(landmark, main), top: landmark.getBoundingClientRect().top },
    memory,
  });
  for (const oldest of [...places.keys()].slice(0, -PLACES_KEPT)) places.delete(oldest);
}

/**
 * Call it before the page is made. It gives the step that follows once the page is shown.
 * @type {(main: HTMLElement) => () => void}
 */
export function enterPlace(main) {
  const place = history.state ? places.get(location.href) : undefined;
  memory = place?.memory ?? {};
  markAsVisited();

  return () => {
    shownAt = location.href;
    /** @type {?HTMLElement} */
    const first = place ? findAgain(place.focus, main) : main.querySelector("[autofocus]");
    (first ?? main).focus({ preventScroll: true });
    scrollTo(0, place?.scroll ?? 0);

    const landmark = place?.scroll ? place.landmark : null;
    const again = landmark && findAgain(landmark.identity, main);
    if (again) scrollBy(0, again.getBoundingClientRect().top - landmark.top);
  };
}

history.scrollRestoration = "manual";
// A page may have replaced its step of the history, and the mark with it.
for (const kind of ["click", "keydown"]) addEventListener(kind, markAsVisited, { capture: true });
