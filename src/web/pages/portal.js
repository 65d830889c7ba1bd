// The partners' portal: one page for one partner, which follows the onboarding as it goes on.

import { button, h, reason, toast } from "./dom.js";
import { copyable, date, section, tag } from "./onboarding.js";
import { ask, changes, DeadLink, step } from "./portal-api.js";
import { ourNextCertificates, partnerStep, profileStep } from "./portal-certificates.js";
import { entryStep } from "./portal-entry.js";
import { testStep } from "./portal-tests.js";

/** @import {Page} from "./portal-api.js" */

const main = /** @type {HTMLElement} */ (document.querySelector("main"));

/** The partner has finished in this visit, and must keep the new link. */
let hasNewLink = false;

/** @returns {Promise<void>} */
async function finish() {
  const { secret } = await ask("finish", {});
  history.replaceState(null, "", `#${secret}`);
  hasNewLink = true;
  await refresh();
}

/** @type {(data: {canFinish: boolean, hasNewLink: boolean}) => HTMLElement | false} */
function lastStep(data) {
  if (data.hasNewLink) {
    return step(
      { title: "You are set up", state: tag("good", "Finished") },
      h("p", { role: "status" }, "The link that we sent you is now used up. Keep this new one, which we cannot show again. It leads back here, to test again or to send us your next certificate."),
      copyable("link", location.href, "secret-link"),
    );
  }
  return (
    data.canFinish &&
    step(
      { number: 4, title: "Both tests have passed" },
      h("p", { role: "status" }, "We can now exchange documents. Finish to trade your invitation for a link that lasts as long as your certificate."),
      h("div", { class: "actions" }, button("Finish", finish, "primary")),
    )
  );
}

/** @type {(data: {us: string, name: string, expires: string, isNew: boolean}) => HTMLElement} */
const introduction = ({ us, name, expires, isNew }) =>
  h(
    "div",
    {},
    h("h1", {}, isNew ? `Set up AS2 with ${us}` : `Your AS2 connection with ${us}`),
    h("p", { class: "quiet" }, `This link is for ${name} alone, and works until ${date(expires)}.`),
  );

const SECTIONS = {
  introduction: section(introduction),
  next: section(ourNextCertificates),
  profile: section(profileStep),
  entry: section(entryStep),
  partner: section(partnerStep),
  tests: section(testStep),
  last: section(lastStep),
};

/** @type {(page: Page) => void} */
function draw({ name, state, expires, ours, entry, reason, partner }) {
  const us = ours.name;
  const isNew = partner?.is_new ?? true;
  const known = partner && { as2_name: partner.as2_name, url: partner.url, certificates: partner.certificates, offers: partner.offers };

  SECTIONS.introduction.update({ us, name, expires, isNew });
  SECTIONS.next.update({ ours, installed: partner && partner.installed });
  SECTIONS.profile.update({ ours, isNew });
  SECTIONS.entry.update({ name, state, entry, reason });
  SECTIONS.partner.update(known && { partner: known, isNew });
  SECTIONS.tests.update({ tests: partner, us, isNew });
  SECTIONS.last.update({ canFinish: partner?.can_finish ?? false, hasNewLink });

  if (!SECTIONS.introduction.box.isConnected) main.replaceChildren(...Object.values(SECTIONS).map(({ box }) => box));
  document.title = `AS2 with ${us}`;
}

/** @type {(title: string, advice: string) => void} */
function drawNothing(title, advice) {
  main.replaceChildren(h("div", { class: "card empty" }, h("h1", {}, title), h("p", {}, advice)));
  document.title = "AS2 partner portal";
}

/** @type {(page: Page) => number} */
function secondsUntilNextLook({ state, partner }) {
  if (partner?.our_test?.outcome === "under_way") return 2;
  return state === "waiting" || partner?.is_new ? 3 : 10;
}

let timer = 0;
let looks = 0;

/** @returns {Promise<void>} */
async function refresh() {
  const own = ++looks;
  clearTimeout(timer);
  const answer = await ask("page").catch((error) => (error instanceof Error ? error : new Error(reason(error))));
  if (own !== looks) return;

  if (answer instanceof DeadLink) return drawNothing("This link does not work", "It may have expired, or been copied only in part. Ask whoever sent it to you for a new one.");
  if (!(answer instanceof Error)) draw(answer);
  else if (SECTIONS.introduction.box.isConnected) toast(`This page is out of date. ${answer.message}`, true);
  else drawNothing("This page cannot be shown just now", answer.message);

  const seconds = answer instanceof Error ? 15 : secondsUntilNextLook(answer);
  timer = setTimeout(() => document.hidden || refresh(), seconds * 1000);
}

changes.addEventListener("change", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
addEventListener("hashchange", () => location.reload());
await refresh();
