// The pieces that pages are made of. Text only ever becomes a text node or an attribute's value, never markup.

/**
 * @typedef {Node | string | number | null | undefined | false} Leaf
 * @typedef {Leaf | (Leaf | Leaf[])[]} Child
 * @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes
 */

// A partner could use these to make one file name look like another.
const DIRECTION_MARKS = /[\u202a-\u202e\u2066-\u2069]/g;

/**
 * @param {Child[]} children
 * @returns {(Node | string)[]}
 */
const nodes = (children) =>
  children.flat(2).flatMap((child) => {
    if (child === null || child === undefined || child === false) return [];
    return [child instanceof Node ? child : String(child).replace(DIRECTION_MARKS, "\ufffd")];
  });

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes A function is a listener for the event of that name.
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value || value === 0 || value === "") element.setAttribute(name, String(value));
  }
  element.append(...nodes(children));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[T]}
 */
export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

const FOCUSABLE = "a[href], button, input, select, textarea, summary, [tabindex='0']";

/**
 * What a control is, whatever its position. Its row is known by `data-key`, or else by the row's first link, cell or heading.
 * @type {(control: Element) => string}
 */
function nameOf(control) {
  const row = control.closest("[data-key], tr, li, section");
  const first = row?.querySelector(row.matches("section") ? "h2" : "a[href]") ?? row?.firstElementChild;
  const rowName = row?.getAttribute("data-key") ?? first?.getAttribute("href") ?? first?.textContent;
  const ownName = ["data-key", "href", "name", "aria-label"].map((name) => control.getAttribute(name)).find(Boolean);
  const label = control.closest("label")?.firstChild?.textContent || control.closest("label")?.textContent;
  return JSON.stringify([rowName, control.tagName, ownName ?? label ?? control.textContent]);
}

/**
 * A box's controls by their identity, which is the same after the box has been drawn afresh.
 * @type {(box: Element, selector?: string) => Map<string, HTMLElement>}
 */
function controlsOf(box, selector = FOCUSABLE) {
  const controls = new Map();
  const namesakes = new Map();
  for (const control of box.querySelectorAll(selector)) {
    const name = nameOf(control);
    namesakes.set(name, (namesakes.get(name) ?? 0) + 1);
    controls.set(name + namesakes.get(name), control);
  }
  return controls;
}

/** @type {(control: Element, box: Element) => string} */
export const identityOf = (control, box) => [...controlsOf(box)].find(([, each]) => each === control)?.[0] ?? "";

/** @type {(identity: ?string, box: Element) => ?HTMLElement} */
export const findAgain = (identity, box) => (identity ? (controlsOf(box).get(identity) ?? null) : null);

/**
 * The first link in view that is in a row, by which the scroll can be kept when rows come or go above it.
 * @type {(box: Element) => ?Element}
 */
export function landmarkIn(box) {
  const first = [...box.querySelectorAll(":is(tr, li) a[href]")].find((link) => link.getBoundingClientRect().top > 0);
  return first && first.getBoundingClientRect().top < innerHeight ? first : null;
}

/** How many refreshes of `keepFresh` are under way. */
let refreshing = 0;

/**
 * Opens and ticks in `fresh` what the reader has opened and ticked in `box`.
 * @type {(box: Element, fresh: Element) => void}
 */
function carryChoices(box, fresh) {
  const CHOICES = "summary, input[type=checkbox]";
  const before = controlsOf(box, CHOICES);
  for (const [identity, control] of controlsOf(fresh, CHOICES)) {
    const old = before.get(identity);
    if (old instanceof HTMLInputElement && control instanceof HTMLInputElement) {
      if (old.checked !== old.defaultChecked) control.checked = old.checked;
    } else if (old) {
      control.parentElement?.toggleAttribute("open", old.parentElement?.hasAttribute("open"));
    }
  }
}

/**
 * Replaces what a box holds, if that differs. The focus stays on the same control of the same row, and the rows in view
 * stay where they are. If that control has gone, the focus rests on the box, so that no key acts on another row.
 * @param {Element} box
 * @param {Child[]} children
 * @returns {void}
 */
export function show(box, ...children) {
  const focused = document.activeElement;
  const focus = focused && focused !== box && box.contains(focused) ? identityOf(focused, box) : null;
  const landmark = box.getBoundingClientRect().top < 0 ? landmarkIn(box) : null;
  const view = landmark && { identity: identityOf(landmark, box), top: landmark.getBoundingClientRect().top };

  const fresh = h("div", {}, ...children);
  if (refreshing > 0) carryChoices(box, fresh);
  if (fresh.innerHTML === box.innerHTML) return;
  box.replaceChildren(...fresh.childNodes);

  const again = view && findAgain(view.identity, box);
  if (again) scrollBy(0, again.getBoundingClientRect().top - view.top);
  if (focus === null || !(box instanceof HTMLElement)) return;

  const control = focused instanceof HTMLElement && focused.isConnected ? focused : findAgain(focus, box);
  if (!control) box.tabIndex = -1;
  (control ?? box).focus({ preventScroll: true });
}

let toastTimer = 0;

/**
 * `action` is a button, such as Undo. With one, the note stays longer.
 * @type {(text: string, isBad?: boolean, action?: Child) => void}
 */
export function toast(text, isBad = false, action = null) {
  const box = /** @type {HTMLElement} */ (document.getElementById("toast"));
  box.replaceChildren(h("p", { class: isBad ? "bad" : "", click: () => show(box) }, text, action));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show(box), action ? 30000 : isBad ? 15000 : 4000);
}

/** @type {(error: unknown) => string} */
export const reason = (error) => (error instanceof Error ? error.message : String(error));

/**
 * A button that does not run twice at once, and says why it failed.
 * @type {(label: string, action: () => unknown, kind?: string) => HTMLButtonElement}
 */
export function button(label, action, kind = "") {
  const element = h("button", { type: "button", class: kind }, label);
  element.addEventListener("click", async () => {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      toast(reason(error), true);
    }
    element.ariaBusy = null;
  });
  return element;
}

/**
 * A form with its buttons, and a place for the agent's refusal.
 * @type {(label: string, submit: (data: FormData) => Promise<unknown>, ...fields: Child[]) => HTMLFormElement}
 */
export function form(label, submit, ...fields) {
  const [problem, send] = [h("p", { class: "problem", role: "alert" }), h("button", { class: "primary" }, label)];
  const element = h("form", { class: "card form" }, ...fields, problem, h("div", { class: "actions" }, send, button("Cancel", () => history.back())));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (send.ariaBusy) return;
    send.ariaBusy = "true";
    show(problem);
    await submit(new FormData(element)).catch((error) => show(problem, reason(error)));
    send.ariaBusy = null;
  });
  return element;
}

/** @type {(label: string, input: HTMLElement, hint?: string) => HTMLElement} */
export const field = (label, input, hint) => h("div", { class: "field" }, h("label", {}, label, input), hint && h("small", {}, hint));

/** @type {(attributes: Attributes, choices: string[][], chosen?: ?string) => HTMLSelectElement} */
export const select = (attributes, choices, chosen) =>
  h("select", attributes, choices.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));

/** @type {(title: Child, ...actions: Child[]) => HTMLElement} */
export const heading = (title, ...actions) => h("div", { class: "heading" }, h("h1", {}, title), h("div", { class: "actions" }, ...actions));

/** @type {(title: string, ...content: Child[]) => HTMLElement} */
export const card = (title, ...content) => h("section", { class: "card" }, h("h2", {}, title), ...content);

/** @type {(title: string, ...advice: Child[]) => HTMLElement} */
export const empty = (title, ...advice) => h("div", { class: "card empty" }, h("strong", {}, title), h("p", {}, ...advice));

/**
 * Names and values; one without a value is left out.
 * @type {(rows: [string, Child][]) => HTMLElement}
 */
export const facts = (rows) => h("dl", {}, rows.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));

/**
 * On a phone, each row becomes a block.
 * @type {(titles: string[], rows: Child[][]) => HTMLElement}
 */
export const table = (titles, rows) =>
  h(
    "table",
    { class: "card" },
    h("thead", {}, h("tr", {}, titles.map((title) => h("th", { scope: "col" }, title)))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell))))),
  );

let isPointerDown = false;
for (const kind of ["pointerdown", "pointerup", "pointercancel", "pointermove"]) {
  addEventListener(kind, (event) => (isPointerDown = event instanceof PointerEvent && event.buttons > 0), { capture: true });
}

/**
 * Whether drawing a box afresh would spoil a click, a text that is being copied, or one that is being typed.
 * @type {(box: Element) => boolean}
 */
function isInUse(box) {
  const selection = getSelection();
  const isCopying = Boolean(selection && !selection.isCollapsed && box.contains(selection.anchorNode));
  const isTyping = Boolean(box.querySelector("form :is(input, select, textarea):focus, dialog[open]"));
  return isPointerDown || isCopying || isTyping;
}

/**
 * Runs `refresh` again and again while its box is on the page and in sight, and at once when the tab comes back.
 * @type {(box: Element, seconds: number, refresh: () => Promise<unknown>) => void}
 */
export function keepFresh(box, seconds, refresh) {
  const address = () => location.hash.split("?")[0];
  const madeAt = address();
  let hasBeenShown = false;

  const wait = () => {
    const timer = setTimeout(run, seconds * 1000);
    document.addEventListener("visibilitychange", run, { once: true });

    async function run() {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", run);
      hasBeenShown ||= box.isConnected;
      // A page may wait for other answers before it is shown.
      if (!box.isConnected && (hasBeenShown || address() !== madeAt)) return;

      if (box.isConnected && !document.hidden && !isInUse(box)) {
        refreshing += 1;
        await refresh().catch((error) => box.isConnected && toast(`This page is out of date: ${reason(error)}`, true));
        refreshing -= 1;
      }
      wait();
    }
  };
  wait();
}
