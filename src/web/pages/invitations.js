// Invitations to the partners' portal: making a link, deciding on what a partner has entered, and how far each has come.

import { change, get, may, path, session } from "./api.js";
import { button, empty, facts, h, heading, keepFresh, select, show, table, toast } from "./dom.js";
import { choiceFilter, filterBar, textFilter } from "./filters.js";
import { counted } from "./format.js";
import { checkbox, field, FieldError, formWith, sentence } from "./forms.js";
import { notice } from "./notice.js";
import { certificateRows, copyable, date, dateAndTime, section, tag } from "./onboarding.js";
import { keepInAddress } from "./place.js";

/**
 * @import {Child} from "./dom.js"
 * @import {CertificateFacts} from "./onboarding.js"
 * @typedef {{name: string, as: string, state: "open" | "waiting" | "declined" | "approved", created: string,
 *   created_by: string, expires: string, expired: boolean, as2_name: ?string, url: ?string, contact: ?string,
 *   fingerprint: ?string, certificate: ?CertificateFacts, entered: ?string, entered_from: ?string, reason: ?string,
 *   obstacle: ?string, warnings: string[], passed_inbound: ?string, passed_outbound: ?string}} Invitation
 * @typedef {{invitations: Invitation[], total: number, next: ?number, portal: ?string}} InvitationList
 * @typedef {{name: string, as: string, url: string, expires: string, partner: ?string, warnings: string[]}} Invited
 * @typedef {{refresh: () => Promise<void>, showLink: (invited: Invited) => void}} Actions
 */

const PAGE_SIZE = 50;
const MOST_DECISIONS = 10;
const LIVES = [["3d", "3 days"], ["14d", "14 days"], ["30d", "30 days"], ["90d", "90 days"]];
const STAGES = [["", "All"], ["open", "Invited"], ["waiting", "Waiting for approval"], ["declined", "Declined"], ["approved", "Partners"]];

/** @type {(invitation: Invitation) => string} */
const nameOf = ({ state, name, as2_name }) => (state === "approved" && as2_name) || name;

/**
 * A confined user may name an invitation only by its partner.
 * @type {(invitation: Invitation) => string}
 */
const addressOf = (invitation) => path`api/invitations/${invitation.as}/${session.partners ? nameOf(invitation) : invitation.name}`;

/** @type {(invited: Invited) => HTMLElement} */
function linkCard({ name, as, url, expires, partner, warnings }) {
  const purpose = partner ? "test your AS2 connection with us, and send us your next certificate" : "set up and test your AS2 connection with us";
  const body = `Hello,\n\nat this link you can ${purpose}:\n\n${url}\n\nIt is for you alone, and works until ${date(expires)}.\n\n${as}\n`;
  const mail = path`mailto:?subject=${`AS2 with ${as}`}&body=${body}`;

  return h(
    "section",
    { class: "card notice good", tabindex: "-1", "aria-label": "The new link" },
    h("h2", {}, `The link for ${name}`),
    h("p", {}, `Send it to them now, since it is not shown again. It works until ${date(expires)}.`),
    copyable("link", url, "secret-link"),
    warnings.map((warning) => h("p", { class: "remark warn" }, sentence(warning))),
    h("div", { class: "actions" }, h("a", { class: "button", href: mail }, "Write a mail with it")),
  );
}

/** @type {(ourNames: string[], name: string, actions: Actions, close: () => void) => HTMLElement} */
function inviteForm(ourNames, name, actions, close) {
  /** @type {(data: FormData) => Promise<void>} */
  const submit = async (data) => {
    const wanted = { name: String(data.get("name")).trim(), as: data.get("as"), expires: data.get("expires") };
    actions.showLink(await change("POST", "api/invitations", wanted));
    await actions.refresh();
  };

  return formWith(
    { label: "Make the link", submit, cancel: close, isGuarded: false, kind: "card" },
    h("h2", {}, "Invite a partner"),
    field(
      "Partner",
      h("input", { name: "name", required: true, maxlength: 128, autocomplete: "off", value: name }),
      "Their AS2 name, or any name if you do not know it yet. A partner that we have already gets a link for tests and certificates.",
    ),
    h(
      "div",
      { class: "fields" },
      ourNames.length > 1 && field("Our AS2 name", select({ name: "as" }, ourNames.map((ours) => [ours, ours]))),
      field("The link works for", select({ name: "expires" }, LIVES, "14d"), "Earlier links for this partner stop working."),
    ),
  );
}

/** @type {(invitation: Invitation, actions: Actions) => HTMLElement} */
function decision(invitation, actions) {
  const { as2_name, url, fingerprint } = invitation;
  const box = h("div", { class: "decision" });

  /** @type {(data: FormData) => Promise<void>} */
  const approve = async (data) => {
    if (!data.has("checked")) throw new FieldError("checked", "Compare them with the partner first");
    const approved = await change("POST", `${addressOf(invitation)}/approve`, { as2_name, url, fingerprint });
    toast([`${approved.partner} is now a partner, and can run the tests.`, ...approved.warnings.map(sentence)].join(" "));
    await actions.refresh();
  };
  /** @type {(data: FormData) => Promise<void>} */
  const decline = async (data) => {
    await change("POST", `${addressOf(invitation)}/decline`, { reason: data.get("reason") });
    toast(`${invitation.name} can now correct its details.`);
    await actions.refresh();
  };

  const showDeclining = () => {
    const reason = field("What they should correct", h("input", { name: "reason", maxlength: 500 }), "They read this on their page, and can enter their details again.");
    box.replaceChildren(formWith({ label: "Decline", submit: decline, cancel: showApproving, isGuarded: false, kind: "stack" }, reason));
    box.querySelector("input")?.focus();
  };
  const showApproving = () => {
    const declining = button("Decline…", showDeclining);
    if (invitation.obstacle) return box.replaceChildren(h("div", { class: "actions" }, declining));

    const checked = h(
      "div",
      { class: "field" },
      checkbox("I have compared the fingerprint and the URL with the partner", { name: "checked" }),
      h("p", { class: "problem" }),
      h("small", {}, "Anybody who has the link could have entered these. Ask by a way that you trust, such as a phone number that you already have."),
    );
    const form = formWith({ label: "Approve", submit: approve, cancel: null, isGuarded: false, kind: "stack" }, checked);
    form.querySelector(".actions")?.append(declining);
    box.replaceChildren(form);
  };

  showApproving();
  return box;
}

/** @type {(invitation: Invitation, actions: Actions) => HTMLElement} */
const waitingCard = (invitation, actions) =>
  h(
    "section",
    { class: "card notice warn" },
    h("h2", {}, `${invitation.name} waits for approval`),
    facts([
      ["AS2 name", h("code", {}, invitation.as2_name)],
      ["URL", h("code", {}, invitation.url)],
      ["Contact", invitation.contact],
      ...(invitation.certificate ? certificateRows(invitation.certificate) : []),
      ["Entered", invitation.entered && [dateAndTime(invitation.entered), `, from ${invitation.entered_from}`]],
      ["Knows us as", invitation.as],
    ]),
    invitation.obstacle && h("p", { class: "remark bad" }, sentence(`this cannot be approved, since ${invitation.obstacle}`)),
    invitation.warnings.map((warning) => h("p", { class: "remark warn" }, sentence(warning))),
    may("change_partners") && decision(invitation, actions),
  );

/** @type {(invitation: Invitation) => Child[]} */
function progress({ state, entered, reason, passed_inbound, passed_outbound }) {
  if (state === "open") return [tag("busy", "Invited"), h("small", {}, "They have entered nothing yet.")];
  if (state === "waiting") return [tag("warn", "Waiting for approval")];
  if (state === "declined") return [tag("bad", "Declined"), h("small", {}, reason ?? "They may correct their details.")];
  if (passed_inbound && passed_outbound) return [tag("good", "Tested both ways")];

  const passed = passed_inbound ? "Their test has passed, and ours not yet." : passed_outbound ? "Our test has passed, and theirs not yet." : "";
  if (!entered) return [tag("", "Partner"), h("small", {}, passed || "The link is for tests and certificates.")];
  return [tag("busy", "Approved"), h("small", {}, passed || "No test has passed yet.")];
}

/** @type {(invitation: Invitation, actions: Actions) => HTMLElement} */
function rowActions(invitation, actions) {
  const renew = button("New link", async () => {
    if (!invitation.expired && !confirm(`Make a new link for ${invitation.name}? The present one stops working.`)) return;
    actions.showLink(await change("POST", "api/invitations", { name: nameOf(invitation), as: invitation.as }));
    await actions.refresh();
  });
  const withdraw = button("Withdraw", async () => {
    const remains = invitation.state === "approved" ? "They stay a partner." : "What they have entered is deleted.";
    if (!confirm(`Withdraw the invitation of ${invitation.name}? Its link stops working. ${remains}`)) return;
    await change("DELETE", addressOf(invitation));
    toast(`The invitation of ${invitation.name} is withdrawn.`);
    await actions.refresh();
  });
  return h("div", { class: "actions" }, renew, withdraw);
}

/** @type {(invitation: Invitation, actions: Actions) => Child[]} */
function row(invitation, actions) {
  const { name, state, expired, expires } = invitation;
  const partner = nameOf(invitation);
  const title = state === "approved" ? h("a", { href: path`#/partners/show?from=${invitation.as}&to=${partner}` }, partner) : h("strong", {}, name);
  const origin = `${partner === name ? "Invited" : `Invited as ${name}`} by ${invitation.created_by} on ${date(invitation.created)}`;

  return [
    [title, h("small", {}, origin)],
    /** @type {Child} */ (progress(invitation)),
    expired ? tag("bad", "Link expired") : `Works until ${date(expires)}`,
    ...(may("change_partners") ? [rowActions(invitation, actions)] : []),
  ];
}

/** @type {(list: InvitationList, query: URLSearchParams, actions: Actions) => Child[]} */
function listing({ invitations, total, next }, query, actions) {
  const skipped = Number(query.get("cursor") ?? 0);
  if (total === 0 && (query.has("search") || query.has("stage"))) return [empty("No invitation matches", "Try another name, or all stages.")];
  if (total === 0) {
    return [empty("Nobody is invited yet", "A new partner gets one link. There it reads our details and enters its own. After your approval it tests both directions by itself.")];
  }

  /** @type {(label: string, cursor: number) => HTMLElement} */
  const turn = (label, cursor) =>
    button(label, () => {
      query.set("cursor", String(cursor));
      return actions.refresh();
    });
  const titles = ["Partner", "Progress", "Link", ...(may("change_partners") ? ["Actions"] : [])];
  const count = total > PAGE_SIZE ? `${skipped + 1} to ${skipped + invitations.length} of ${counted(total, "invitation")}` : counted(total, "invitation");
  return [
    table(titles, invitations.map((invitation) => row(invitation, actions))),
    h("div", { class: "actions" }, h("small", {}, count), skipped > 0 && turn("Previous", Math.max(0, skipped - PAGE_SIZE)), next !== null && turn("Next", next)),
  ];
}

/**
 * For the dashboard.
 * @returns {Promise<Child>}
 */
export async function invitationNotice() {
  /** @type {InvitationList} */
  const { invitations: waiting, total } = await get("api/invitations?stage=waiting&limit=5");
  if (total === 0) return false;

  const others = total > waiting.length ? " and others" : "";
  return notice({
    tone: "warn",
    title: `${counted(total, "new partner")} ${total === 1 ? "waits" : "wait"} for approval`,
    meaning: `${waiting.map(({ name }) => name).join(", ")}${others} can run no test until you have checked what they have entered.`,
    actions: h("a", { class: "button", href: "#/invitations" }, "Check the details"),
  });
}

/** @returns {HTMLElement} */
const noPortal = () =>
  h(
    "section",
    { class: "card notice warn" },
    h("h2", {}, "The partners' portal is not running"),
    h("p", {}, "Links lead to the portal, which has a port of its own. Whoever looks after the agent's configuration can open it; the manual's page on onboarding says how."),
  );

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function invitations(query) {
  const top = h("div");
  const list = h("div", { class: "stack" });
  const portal = section((/** @type {?string} */ url) => url === null && noPortal());
  const waiting = section((/** @type {Invitation[]} */ all) => all.length > 0 && h("div", { class: "stack" }, all.map((one) => waitingCard(one, actions))));

  const openForm = async (name = "") => {
    /** @type {{profiles: {name: string}[]}} */
    const { profiles } = await get("api/profile");
    top.replaceChildren(inviteForm(profiles.map((ours) => ours.name), name, actions, () => top.replaceChildren()));
    top.querySelector("input")?.focus();
  };
  const invite = button("Invite a partner", () => openForm(), "primary");

  let looks = 0;
  /** @type {Actions} */
  const actions = {
    async refresh() {
      const own = ++looks;
      const wanted = new URLSearchParams([...query].filter(([name]) => ["search", "stage", "cursor"].includes(name)));
      /** @type {InvitationList[]} */
      const [found, undecided] = await Promise.all([get(`api/invitations?${wanted}`), get(`api/invitations?stage=waiting&limit=${MOST_DECISIONS}`)]);
      if (own !== looks) return;

      if (list.isConnected) keepInAddress(query);
      invite.hidden = found.portal === null || !may("change_partners");
      filters.hidden = found.total === 0 && wanted.size === 0;
      portal.update(found.portal);
      waiting.update(undecided.invitations);
      show(list, ...listing(found, query, actions));
    },
    showLink(invited) {
      const card = linkCard(invited);
      top.replaceChildren(card);
      card.focus();
    },
  };

  const partner = query.get("partner");
  const invitee = query.get("invite");
  if (partner) query.set("search", partner);
  query.delete("partner");
  query.delete("invite");

  const narrow = () => {
    query.delete("cursor");
    return actions.refresh();
  };
  const filters = filterBar(textFilter(query, narrow, "search", "Search", { type: "search", placeholder: "A partner's name" }), choiceFilter(query, narrow, "stage", "Progress", STAGES));

  await actions.refresh();
  if (invitee !== null && !invite.hidden) await openForm(invitee);
  keepFresh(list, 5, actions.refresh);
  return h("div", { class: "stack invitations" }, heading("Invitations", invite), portal.box, top, waiting.box, filters, list);
}
