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

const FOCUSABLE = "a[href], button, input, select, summary";

/**
 * Replaces what a box holds, if that differs, and keeps the keyboard's place in it.
 * @param {Element} box
 * @param {Child[]} children
 * @returns {void}
 */
export function show(box, ...children) {
  const fresh = h("div", {}, ...children);
  if (fresh.innerHTML === box.innerHTML) return;
  const place = [...box.querySelectorAll(FOCUSABLE)].findIndex((element) => element === document.activeElement);
  box.replaceChildren(...fresh.childNodes);
  /** @type {HTMLElement | undefined} */ (box.querySelectorAll(FOCUSABLE)[place])?.focus({ preventScroll: true });
}

let toastTimer = 0;

/** @type {(text: string, isBad?: boolean) => void} */
export function toast(text, isBad = false) {
  const box = /** @type {HTMLElement} */ (document.getElementById("toast"));
  show(box, h("p", { class: isBad ? "bad" : "", click: () => show(box) }, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show(box), isBad ? 15000 : 4000);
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

/**
 * Runs `refresh` again and again while its box is on the page and in sight.
 * @type {(box: Element, seconds: number, refresh: () => Promise<unknown>) => void}
 */
export function keepFresh(box, seconds, refresh) {
  setTimeout(async () => {
    if (!box.isConnected) return;
    if (!document.hidden) await refresh().catch((error) => toast(`This page is out of date: ${reason(error)}`, true));
    keepFresh(box, seconds, refresh);
  }, seconds * 1000);
}
