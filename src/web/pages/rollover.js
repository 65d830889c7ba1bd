// A change of our certificate for all partners: how far it has come, and who has not moved.

import { get, may } from "./api.js";
import { button, empty, facts, h, heading, keepFresh, show, table, toast } from "./dom.js";
import { choiceFilter, filterBar, textFilter } from "./filters.js";
import { dateAndTime } from "./form-dialog.js";
import { counted, day, daysLeft } from "./format.js";
import { downloadLink } from "./letter.js";
import { fingerprint as fingerprintText } from "./onboarding.js";
import { callOff, changePartner, changePartnersDate, finish, markAccepted, moveDate, remindAll, showLetter, startForm } from "./rollover-actions.js";
import { pageQuery, pager, reloaders, stepBackIfBeyond } from "./skip-pager.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {import("./rollover-actions.js").Outcome} Outcome
 * @typedef {import("./profile.js").Profile} Profile
 * @typedef {"old" | "told" | "accepted" | "seen"} State
 * @typedef {Record<State | "partners" | "signing" | "moved" | "unreachable", number>} Counts
 * @typedef {{as: string, stage: "open" | "finished" | "called-off", started: string, activate: string, ended: ?string,
 *   fingerprint: string, subject: ?string, not_after: ?string, has_mail_server: boolean, has_portal: boolean, counts: Counts}} Rollover
 * @typedef {{as: string, partner: string, state: State, detail: string, told_by: ?string, activate: ?string, has_own_date: boolean,
 *   signs_with: "old" | "new", encrypts_for: ?string, has_moved: boolean, contact: ?string, obstacle: ?string}} Row
 * @typedef {{rollovers: Rollover[], partners: Row[], total: number}} Page
 * @typedef {(label: string, action: () => Promise<?Outcome>, kind?: string) => HTMLElement} ActionButton
 */

/** @type {Record<State, {label: string, tone: string}>} */
const STATES = {
  seen: { label: "seen on the new key", tone: "good" },
  accepted: { label: "accepted", tone: "busy" },
  told: { label: "told", tone: "" },
  old: { label: "still on the old key", tone: "warn" },
};
const STAGES = {
  open: { label: "under way", tone: "busy" },
  finished: { label: "finished", tone: "good" },
};
const VIEWS = [
  ["", "Have not moved"],
  ["moved", "Have moved"],
  ["all", "All partners"],
  ["old", "Still on the old key"],
  ["told", "Told"],
  ["accepted", "Accepted"],
  ["seen", "Seen on the new key"],
];

const maySteer = () => may("roll_over");

/** @type {(look: {label: string, tone: string}) => HTMLElement} */
const tag = ({ label, tone }) => h("span", { class: `badge ${tone}` }, label);

/** @type {(counts: Counts) => HTMLElement} */
function progress(counts) {
  const states = /** @type {State[]} */ (Object.keys(STATES));
  const parts = states.filter((state) => counts[state] > 0).map((state) => {
    const part = h("div", { class: STATES[state].tone });
    part.style.flexGrow = String(counts[state]);
    return part;
  });
  const legend = states.map((state) => h("li", { class: STATES[state].tone }, h("strong", {}, counts[state].toLocaleString()), ` ${STATES[state].label}`));
  return h("div", { class: "progress" }, h("div", { "aria-hidden": "true" }, parts), h("ul", {}, legend));
}

/** @type {(rollover: Rollover) => string[]} */
function cautions({ stage, subject, activate, counts, has_mail_server, has_portal }) {
  if (stage !== "open") return [];
  const behind = counts.partners - counts.signing;
  const lack = has_mail_server ? "no mail address in the contact" : "the agent has no mail server";
  return [
    !subject && "This node could not load the new key, so the old one signs for all. The agent's log says why.",
    counts.unreachable > 0 && `${counted(counts.unreachable, "partner")} must be told by hand: no CEM, and ${lack}. Use “Text to send” in the list.`,
    has_mail_server && !has_portal && "There is no partners' portal, so the mails have the certificate but no link to confirm it by.",
    daysLeft(activate) < 0 && behind > 0 && `The date has passed. The old key goes on signing for ${counted(behind, "partner")}, which the list names.`,
  ].filter((text) => typeof text === "string");
}

/** @type {(rollover: Rollover, act: ActionButton) => Child[]} */
function steering(rollover, act) {
  if (rollover.stage !== "open") return [];
  const { counts } = rollover;
  const forAll = [act("Text to send", () => showLetter(rollover)), downloadLink(rollover.fingerprint)];
  if (!maySteer()) return forAll;

  return [
    act("Move the date", () => moveDate(rollover)),
    counts.told + counts.old > counts.unreachable && act("Remind them", () => remindAll(rollover)),
    ...forAll,
    act("Finish", () => finish(rollover), counts.signing === counts.partners ? "primary" : ""),
    act("Call off", () => callOff(rollover)),
  ];
}

/** @type {(rollover: Rollover, act: ActionButton) => HTMLElement} */
function summary(rollover, act) {
  const { stage, counts, ended, subject, not_after } = rollover;
  const headline = stage === "called-off"
    ? `The change of ${rollover.as} was called off`
    : `${counts.moved.toLocaleString()} of ${counted(counts.partners, "partner")} of ${rollover.as} ${counts.moved === 1 ? "has" : "have"} moved `;
  const afterwards = "The old key still decrypts. Take it out of the agent's configuration once Certificates shows that it is no longer used.";

  return h(
    "section",
    { class: "card" },
    h("h2", {}, headline, stage !== "called-off" && tag(STAGES[stage])),
    progress(counts),
    cautions(rollover).map((text) => h("p", { class: "caution" }, text)),
    stage === "finished" && h("p", {}, afterwards),
    facts([
      ["Date", stage === "open" && dateAndTime(rollover.activate)],
      ["Started", dateAndTime(rollover.started)],
      ["Ended", ended && dateAndTime(ended)],
      ["New certificate", subject && not_after && `${subject}, valid until ${day(not_after)}`],
      ["SHA-256", fingerprintText(rollover.fingerprint)],
    ]),
    stage === "open" && h("div", { class: "actions" }, ...steering(rollover, act)),
  );
}

/** @type {(rollover: Rollover, row: Row, act: ActionButton) => Child[]} */
function rowActions(rollover, row, act) {
  if (!maySteer() || rollover.stage === "finished") return [];
  if (rollover.stage === "called-off") {
    const takeBack = async () => (confirm(`Sign with the old key for ${row.partner} again?`) ? changePartner(row, { activate: "never" }) : null);
    return [row.signs_with === "new" && act("Back to the old key", takeBack)];
  }

  const isAwaited = ["old", "told"].includes(row.state) && row.activate !== null;
  const mustBeToldByHand = row.obstacle !== null || row.told_by === "hand";
  return [
    isAwaited && (mustBeToldByHand ? act("Text to send", () => showLetter(rollover, row)) : act("Remind", () => changePartner(row, { remind: true }))),
    isAwaited && act("Has it", () => markAccepted(row)),
    act("Date", () => changePartnersDate(rollover, row)),
  ];
}

/** @type {(rollover: Rollover, rows: Row[], act: ActionButton) => HTMLElement} */
function partnerTable(rollover, rows, act) {
  /** @type {(row: Row) => import("./dom.js").Leaf} */
  const ownDate = ({ activate, has_own_date }) =>
    rollover.stage === "open" && has_own_date && activate && h("small", {}, "Its own date is ", dateAndTime(activate), ".");
  /** @type {(row: Row) => Child[]} */
  const cells = (row) => [
    [h("a", { href: `#/partners/show?${new URLSearchParams({ us: row.as, name: row.partner })}` }, row.partner), h("small", {}, row.contact)],
    tag(STATES[row.state]),
    [row.detail, ownDate(row)],
    maySteer() && h("div", { class: "actions" }, ...rowActions(rollover, row, act)),
  ];

  const titles = ["Partner", "State", "Where it stands", "Actions"];
  const shown = maySteer() && rollover.stage !== "finished" ? titles.length : titles.length - 1;
  const element = table(titles.slice(0, shown), rows.map((row) => cells(row).slice(0, shown)));
  element.classList.add("rollover");
  return element;
}

/** @type {(query: URLSearchParams, us: string) => URLSearchParams} */
function listQuery(query, us) {
  const asked = pageQuery(query, ["search", "partner"]);
  const view = query.get("show") ?? "";
  asked.set("as", us);
  if (view === "" || view === "moved") asked.set("moved", String(view === "moved"));
  else if (view !== "all") asked.set("state", view);
  return asked;
}

/** @type {(query: URLSearchParams) => HTMLElement} */
function nobody(query) {
  const isUnfiltered = !["show", "search", "partner"].some((name) => query.get(name));
  if (isUnfiltered) return empty("Every partner has moved", "We sign with the new key for all of them, and none encrypts for the old one.");
  return empty("No partner matches", "Try a shorter text, or show all partners.");
}

/** @type {(profiles: Profile[], us: string) => Child} */
function nameTabs(profiles, us) {
  /** @type {(profile: Profile) => HTMLElement} */
  const link = ({ name }) => h("a", { class: "button", href: `#/rollover?${new URLSearchParams({ as: name })}`, "aria-current": name === us && "true" }, name);
  return profiles.length > 1 && h("nav", { class: "actions our-names", "aria-label": "Our AS2 names" }, profiles.map(link));
}

/** @type {(query: URLSearchParams) => Promise<string | undefined>} */
async function nameToShow(query) {
  if (query.get("as")) return query.get("as") ?? undefined;
  /** @type {Page} */
  const { rollovers } = await get("api/rollovers?limit=1");
  return (rollovers.find(({ stage }) => stage === "open") ?? rollovers[0])?.as;
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function rollover(query) {
  /** @type {{profiles: Profile[]}} */
  const { profiles } = await get("api/profile");
  const us = (await nameToShow(query)) ?? profiles[0]?.name;
  if (!us) return h("div", { class: "stack" }, heading("Rollover"), empty("There is no certificate to change yet", "The agent has no key and no partner."));
  if (query.get("partner") && !query.get("search")) {
    query.set("search", query.get("partner") ?? "");
    query.set("show", "all");
  }
  query.delete("partner");

  const outcomeBox = h("div", { class: "stack", role: "status", hidden: true });
  const top = h("div", { class: "stack" });
  const list = h("div", { class: "stack" });
  const start = h("div", { class: "stack" });
  let latest = 0;

  /** @type {(outcome: ?Outcome) => Promise<void>} */
  const report = async (outcome) => {
    if (!outcome) return;
    outcomeBox.hidden = outcome.warnings.length === 0;
    if (outcomeBox.hidden) toast(outcome.note);
    else scrollTo(0, 0);
    show(outcomeBox, h("div", { class: "card" }, h("p", {}, outcome.note), outcome.warnings.map((text) => h("p", { class: "caution" }, text))));
    await load();
  };
  /** @type {ActionButton} */
  const act = (label, action, kind) => button(label, () => action().then(report), kind);

  /** @type {(current?: Rollover) => Promise<void>} */
  const offerStart = async (current) => {
    const wasHidden = start.hidden || !start.hasChildNodes();
    start.hidden = current?.stage === "open" || !maySteer();
    if (start.hidden || !wasHidden) return;

    /** @type {{profiles: Profile[]}} */
    const fresh = await get(`api/profile?${new URLSearchParams({ as: us })}`);
    const form = startForm(fresh.profiles[0], report);
    start.replaceChildren(current ? h("details", {}, h("summary", {}, "Start another change"), form) : form);
  };

  /** @type {() => Promise<void>} */
  const load = async () => {
    const own = ++latest;
    /** @type {Page} */
    const page = await get(`api/rollovers?${listQuery(query, us)}`);
    if (own !== latest) return;
    if (stepBackIfBeyond(query, page.total)) return load();

    const [current] = page.rollovers;
    filters.hidden = list.hidden = !current;
    top.hidden = !current && maySteer();
    show(top, current ? summary(current, act) : empty("No change of our certificate is under way", "An admin of all partners can start one here."));
    if (current && page.total > 0) show(list, partnerTable(current, page.partners, act), pager(query, page.total, "partner", turn));
    else show(list, nobody(query));
    await offerStart(current);
  };
  const { turn, filter } = reloaders(query, list, load);
  const filters = filterBar(
    choiceFilter(query, filter, "show", "Show", VIEWS),
    textFilter(query, filter, "search", "Search", { type: "search", placeholder: "Partner or contact" }),
  );

  await load();
  const page = h("div", { class: "stack" }, heading("Rollover"), nameTabs(profiles, us), outcomeBox, top, start, filters, list);
  keepFresh(page, 5, load);
  return page;
}
