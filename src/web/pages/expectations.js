// What should come or go by when, and the deadlines that were missed.

import { change, get, may, path } from "./api.js";
import { button, empty, h, heading, keepFresh, reason, show, toast } from "./dom.js";
import { capitalised, documentInWords, ruleInWords, termsInWords } from "./expectation-words.js";
import { choiceFilter, filterBar, partnerFilter } from "./filters.js";
import { counted, moment } from "./format.js";
import { keepInAddress } from "./place.js";
import { tableWithActions } from "./roles.js";

/** @import {Expectation, Miss} from "./expectation-words.js" */

const PAGE = 25;
const MOST_MISSES = 1000;
const REFRESH_SECONDS = 15;

/** @type {(miss: Miss) => string} */
const titleOf = ({ type, order }) => (type === "*" ? "Any document" : capitalised(documentInWords(type))) + (order ? ` for order ${order}` : "");

/**
 * Clears this miss and no other, by its own deadline.
 * @type {(miss: Miss) => Promise<unknown>}
 */
function dismiss({ expectation, partner, order, due }) {
  const justAfter = new Date(Date.parse(due) + 1).toISOString();
  const which = new URLSearchParams({ partner, since: new Date(due).toISOString(), until: justAfter });
  if (order) which.set("order", order);
  return change("POST", path`api/expectations/${expectation}/dismiss` + `?${which}`);
}

/** @type {(label: string, misses: Miss[], reload: () => Promise<void>) => HTMLElement} */
function dismissButton(label, misses, reload) {
  const what = misses.length === 1 ? `“${titleOf(misses[0])}”` : `these ${misses.length} missed deadlines`;
  return button(label, async () => {
    if (!confirm(`Dismiss ${what}? Do this only for documents that will never come. It cannot be undone.`)) return;
    try {
      for (const miss of misses) await dismiss(miss);
      toast(`${counted(misses.length, "missed deadline")} dismissed`);
    } finally {
      await reload();
    }
  });
}

/** @type {(miss: Miss, reload: () => Promise<void>) => import("./dom.js").Child[]} */
function missRow(miss, reload) {
  const { expectation, partner, direction, order, test, due, cleared } = miss;
  const place = order ? `#/orders?${new URLSearchParams({ number: order, partner })}` : `#/messages?${new URLSearchParams({ partner })}`;
  const state = direction === "in" ? "not received" : "not sent";

  const action = !cleared && dismissButton("Dismiss", [miss], reload);
  if (action) action.dataset.key = JSON.stringify(miss);
  return [
    [h("a", { href: place }, titleOf(miss)), h("small", {}, test ? `${expectation} · a test order` : expectation)],
    partner,
    h("span", { "data-caption": "Due" }, moment(due)),
    cleared ? [h("span", { class: "badge" }, "cleared"), h("small", {}, moment(cleared))] : h("span", { class: "badge bad" }, state),
    action,
  ];
}

/** @type {(expectation: Expectation, reload: () => Promise<void>) => HTMLElement} */
function expectationActions({ name }, reload) {
  const remove = async () => {
    if (!confirm(`Remove the expectation ${name}, with its missed deadlines?`)) return;
    await change("DELETE", path`api/expectations/${name}`);
    toast(`The expectation ${name} is removed.`);
    await reload();
  };
  const edit = h("a", { class: "button", href: `#/expectations/edit?${new URLSearchParams({ name })}` }, "Edit");
  return h("div", { class: "actions" }, edit, button("Remove", remove));
}

/** @type {(expectation: Expectation, reload: () => Promise<void>) => import("./dom.js").Child[]} */
function expectationRow(expectation, reload) {
  const { name, partner, partners, due, missed } = expectation;
  const terms = [termsInWords(expectation), partner === "*" && counted(partners, "partner")].filter(Boolean);

  let standing = h("span", { class: "badge good" }, "on time");
  if (missed > 0) standing = h("span", { class: "badge bad" }, `${missed.toLocaleString()} missed`);
  else if (partners === 0) standing = h("span", { class: "badge warn" }, "has no partner");
  return [
    [h("strong", {}, name), h("div", {}, ruleInWords(expectation)), h("small", {}, terms.join(" · "))],
    due ? h("span", { "data-caption": "Next due" }, moment(due)) : expectation.after && h("small", {}, "Due order by order"),
    standing,
    expectationActions(expectation, reload),
  ];
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function expectations(query) {
  const results = h("div", { class: "stack expectations" });
  const shown = { misses: PAGE, expectations: PAGE };
  let asked = 0;

  /** @type {(part: "misses" | "expectations") => HTMLElement} */
  const moreButton = (part) =>
    button(`Show more ${part}`, () => {
      shown[part] = Math.min(shown[part] * 4, part === "misses" ? MOST_MISSES : Infinity);
      return load();
    });

  /** @type {(list: {missed: Miss[], has_more: boolean}) => import("./dom.js").Child[]} */
  const missesPart = ({ missed, has_more }) => {
    const open = missed.filter(({ cleared }) => !cleared);
    const dismissShown = open.length > 1 && may("act") && dismissButton(`Dismiss these ${open.length}`, open, load);
    const more = shown.misses < MOST_MISSES ? moreButton("misses") : h("p", { class: "quiet" }, "There are more. Choose a partner to see them.");
    return [
      h("div", { class: "heading" }, h("h2", {}, "Missed deadlines"), dismissShown),
      missed.length
        ? tableWithActions("act", ["Document", "Partner", "Was due", "State"], missed.map((miss) => missRow(miss, load)))
        : empty("Nothing is late", "A document that misses its deadline is listed here until it comes."),
      has_more && more,
    ];
  };

  /** @type {(all: Expectation[]) => import("./dom.js").Child[]} */
  const expectationsPart = (all) => {
    const rows = all.slice(0, shown.expectations).map((expectation) => expectationRow(expectation, load));
    return [
      h("h2", {}, "What is expected"),
      tableWithActions("change_partners", ["Expectation", "Next due", "State"], rows),
      all.length > rows.length && moreButton("expectations"),
    ];
  };

  async function load() {
    const own = ++asked;
    const partner = query.get("partner");
    const search = new URLSearchParams([...query, ["limit", String(shown.misses)]]);
    /** @type {[Expectation[], {missed: Miss[], has_more: boolean}]} */
    const [all, misses] = await Promise.all([get("api/expectations"), get(`api/missed?${search}`)]);
    if (own !== asked) return;

    const fitting = all.filter((expectation) => !partner || [partner, "*"].includes(expectation.partner));
    fitting.sort((one, other) => Math.sign(other.missed) - Math.sign(one.missed));
    if (fitting.length > 0) return show(results, ...missesPart(misses), ...expectationsPart(fitting));

    const example = "An expectation says what should come or go by when, such as a ship notice within two days of each order. If it does not, you get an alert.";
    show(results, empty(partner ? `Nothing is expected of ${partner} yet` : "Nothing is expected yet", example));
  }

  const add = h("a", { class: "button primary", href: `#/expectations/edit${query.has("partner") ? `?${query}` : ""}` }, "Add an expectation");
  const showProblem = (/** @type {unknown} */ error) => show(results, empty(reason(error)));
  const onChange = () => {
    keepInAddress(query);
    load().catch(showProblem);
  };
  const filters = filterBar(
    partnerFilter(query, onChange),
    choiceFilter(query, onChange, "all", "Missed deadlines", [["", "Still open"], ["true", "Also cleared ones"]]),
  );
  filters.classList.add("few");

  await load().catch(showProblem);
  keepFresh(results, REFRESH_SECONDS, load);
  return h("div", { class: "stack" }, heading("Expectations", may("change_partners") && add), filters, results);
}
