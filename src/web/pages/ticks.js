// The ticked rows of the list of messages, and the bar that acts on them.

import { button, h, show } from "./dom.js";
import { counted, title } from "./format.js";
import { MOST_GATHERED, actOn, gather } from "./bulk.js";

/** @import {Message} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Target, Verb} from "./bulk.js" */

/**
 * @typedef {{id: number, state: string, canGoAgain: boolean, isTrouble: boolean}} Ticked
 * @typedef {{count: number, is_cut: boolean}} Total
 */

const UNDER_WAY = ["queued", "sending", "awaiting-receipt"];
const THROUGH = ["sent", "delivered", "awaiting-receipt"];

/** @type {(message: Message) => Ticked} */
const ticked = ({ id, state, direction, replaced_by, delivered_as, error, ack }) => ({
  id,
  state,
  canGoAgain: direction === "out" && !replaced_by && state !== "sending",
  isTrouble: !replaced_by && !delivered_as && ![...UNDER_WAY, "cancelled"].includes(state) && (Boolean(error) || ack === "rejected" || ack === "overdue"),
});

/**
 * What the partner already has goes again only if nothing else is ticked, so that ticking all of a mixed list doubles nothing.
 * @type {(sends: Ticked[]) => Ticked[]}
 */
function sparingDelivered(sends) {
  const notThrough = sends.filter(({ state }) => !THROUGH.includes(state));
  return notThrough.length ? notThrough : sends;
}

/** @type {(verb: Verb, targets: Ticked[]) => string | false} */
function question(verb, targets) {
  const these = counted(targets.length, "message");
  const isThrough = targets.some(({ state }) => THROUGH.includes(state));
  const inDoubt = targets.filter(({ state }) => state === "unconfirmed").length;
  switch (verb) {
    case "resend":
      return isThrough && `The partner already has ${these}. Send again under the same Message-ID?`;
    case "resubmit": {
      const risk = isThrough ? " It already has them." : inDoubt ? ` It may already have ${inDoubt} of them.` : "";
      return `Send ${these} as new? The partner will take each as a new document.${risk}`;
    }
    case "cancel":
      return `Stop sending ${these}?`;
    default:
      return false;
  }
}

export class Ticks {
  bar = h("div", { class: "tick-bar", role: "group", "aria-label": "Ticked messages" });
  #all = h("input", { type: "checkbox", "aria-label": "Tick all that are shown" });
  #status = h("span", { role: "status" });
  #buttons = h("div", { class: "actions" });
  /** @type {Message[]} */
  #shown = [];
  /** @type {Total} */
  #total = { count: 0, is_cut: false };
  #ticked;
  #list;

  /**
   * @param {Map<number, Ticked>} remembered
   * @param {{box: Element, query: () => URLSearchParams, refresh: () => Promise<unknown>, mayAct: boolean}} list
   */
  constructor(remembered, list) {
    this.#ticked = remembered;
    this.#list = list;
    this.bar.append(h("div", { class: "lead" }, list.mayAct && this.#all, this.#status), this.#buttons);
    this.#all.addEventListener("change", () => (this.#all.checked ? this.#set(this.#shown.map(ticked), true) : this.clear()));
  }

  get isEmpty() {
    return this.#ticked.size === 0;
  }

  clear() {
    this.#ticked.clear();
    this.#draw();
  }

  /** @type {(message: Message) => Child} */
  boxFor(message) {
    const box = h("input", { type: "checkbox", "data-tick": message.id, name: "tick", "aria-label": `Tick ${title(message)}` });
    box.addEventListener("change", () => this.#set(this.#shown.filter(({ id }) => id === message.id).map(ticked), box.checked));
    return this.#list.mayAct && box;
  }

  /**
   * Call it after the rows have been drawn.
   * @type {(shown: Message[], total: Total) => void}
   */
  follow(shown, total) {
    this.#shown = shown;
    this.#total = total;
    // One that has got through since it was ticked keeps its old state here, and so the agent does not send it again.
    const changed = shown.filter(({ id, state }) => this.#ticked.has(id) && !THROUGH.includes(state));
    this.#set(changed.map(ticked), true);
  }

  /** @type {(messages: Ticked[], isTicked: boolean) => void} */
  #set(messages, isTicked) {
    for (const message of messages) {
      if (isTicked) this.#ticked.set(message.id, message);
      else this.#ticked.delete(message.id);
    }
    this.#draw();
  }

  #draw() {
    for (const box of this.#list.box.querySelectorAll("input")) box.checked = this.#ticked.has(Number(box.dataset.tick));
    const tickedInSight = this.#shown.filter(({ id }) => this.#ticked.has(id)).length;
    this.#all.checked = tickedInSight > 0 && tickedInSight === this.#shown.length;
    this.#all.indeterminate = !this.isEmpty && !this.#all.checked;
    this.#all.disabled = this.#shown.length === 0 && this.isEmpty;

    const { count, is_cut: isCut } = this.#total;
    const total = (isCut ? "More than " : "") + counted(count, "message");
    this.#status.ariaLive = this.isEmpty ? "off" : "polite";
    show(this.#status, h("strong", {}, total), !this.isEmpty && `, ${this.#ticked.size.toLocaleString()} ticked`);
    show(this.#buttons, !this.isEmpty && [this.#allMatching(), ...this.#actions(), button("Untick all", () => this.clear())]);
    this.bar.classList.toggle("has-ticks", !this.isEmpty);
  }

  /** @returns {HTMLElement | false} */
  #allMatching() {
    const { count, is_cut: isCut } = this.#total;
    const tickAll = async () => {
      const query = this.#list.query();
      const found = await gather(query, ticked);
      if (String(query) === String(this.#list.query())) this.#set(found, true);
    };
    const label = !isCut ? `Tick all ${count.toLocaleString()} that match` : `Tick all that match, up to ${MOST_GATHERED.toLocaleString()}`;
    return count > this.#shown.length && count > this.#ticked.size && button(label, tickAll);
  }

  /** @returns {(HTMLElement | false)[]} */
  #actions() {
    const all = () => [...this.#ticked.values()];
    const sends = () => all().filter(({ canGoAgain }) => canGoAgain);
    return [
      this.#action("resend", "Resend", () => sparingDelivered(sends())),
      this.#action("resubmit", "Send as new", () => sparingDelivered(sends().filter(({ state }) => !UNDER_WAY.includes(state)))),
      this.#action("cancel", "Cancel", () => all().filter(({ state }) => UNDER_WAY.includes(state))),
      this.#action("dismiss", "Dismiss", () => all().filter(({ isTrouble }) => isTrouble)),
    ];
  }

  /** @type {(verb: Verb, label: string, choose: () => Ticked[]) => HTMLElement | false} */
  #action(verb, label, choose) {
    const act = async () => {
      const chosen = choose();
      const asked = question(verb, chosen);
      if (asked && !confirm(asked)) return;

      // A send moves through several states while it is under way, and can be cancelled in each.
      /** @type {Target[]} */
      const targets = chosen.map(({ id, state }) => (verb === "cancel" ? { id } : { id, state }));
      this.clear();
      await actOn(verb, targets, this.#list.refresh);
    };

    const count = choose().length;
    if (count === 0) return false;
    const element = button(`${label} (${count.toLocaleString()})`, act, verb === "resend" ? "primary" : "");
    element.dataset.key = verb;
    return element;
  }
}
