// One message: why it has failed and what to do, its timeline, its documents, and its content. The page is live.

import { get, session } from "./api.js";
import { h, heading, keepFresh, show, toast } from "./dom.js";
import { namesOf, partnerPage } from "./explanation.js";
import { route, stateBadge, title } from "./format.js";
import { actionsOn } from "./message-actions.js";
import { content } from "./message-content.js";
import { about, documentsOf, fetchDocuments, layers, receipt } from "./message-facts.js";
import { deed, timeline } from "./message-timeline.js";
import { trouble } from "./message-trouble.js";

/** @import {Details} from "./api.js" */
/** @import {Child} from "./dom.js" */

const UNDER_WAY = ["queued", "sending", "awaiting-receipt"];
/** So many seconds pass between two looks at a message that is at rest. One that is under way gets one each second. */
const SECONDS_AT_REST = 3;

/** @type {(message: Details) => Child} */
function headline(message) {
  const names = message.has_partner ? h("a", { href: partnerPage(namesOf(message)) }, route(message)) : route(message);
  return [title(message), " ", stateBadge(message), " ", h("small", {}, names)];
}

/**
 * Says so if a colleague has acted on the message since it was last read.
 * @type {(before: Details, now: Details) => void}
 */
function tellOfColleague(before, now) {
  const known = new Set(before.history.map(({ began, outcome }) => began + outcome));
  const theirs = now.history.findLast(({ began, outcome, by }) => by && by !== session.name && !known.has(began + outcome));
  if (theirs) toast(`${deed(theirs)} just now.`);
}

/** @type {(query: URLSearchParams, id: string) => Promise<HTMLElement>} */
export async function message(_, id) {
  const top = h("div", { class: "stack" });
  const bottom = h("div", { class: "stack" });

  /** @type {Details} */
  let found = await get(`api/messages/${id}`);
  let documents = await fetchDocuments(found);
  let readAt = Date.now();
  let reads = 0;

  /** @returns {void} */
  function draw() {
    const actions = actionsOn(found, refresh);
    const left = h("div", { class: "stack" }, timeline(found), layers(found));
    const right = h("div", { class: "stack" }, about(found), receipt(found));
    show(
      top,
      heading(headline(found), actions.others),
      trouble(found, actions.cures),
      documentsOf(found, documents),
      h("div", { class: "columns even" }, left, right),
    );
  }

  /** @returns {Promise<void>} */
  async function refresh() {
    const own = ++reads;
    readAt = Date.now();
    /** @type {Details} */
    const fresh = await get(`api/messages/${id}`);
    if (JSON.stringify(fresh) === JSON.stringify(found)) return;

    const freshDocuments = await fetchDocuments(fresh);
    // A slow answer must not undo a later one.
    if (own !== reads) return;

    tellOfColleague(found, fresh);
    if (Boolean(fresh.archive) !== Boolean(found.archive)) show(bottom, content(fresh));
    found = fresh;
    documents = freshDocuments;
    draw();
  }

  draw();
  show(bottom, content(found));
  keepFresh(top, 1, async () => {
    if (UNDER_WAY.includes(found.state) || Date.now() - readAt >= SECONDS_AT_REST * 1000) await refresh();
  });
  return h("div", { class: "stack message" }, top, bottom);
}
