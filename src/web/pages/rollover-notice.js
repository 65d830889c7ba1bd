// The dashboard's notice of a rollover that needs a person.

import { get } from "./api.js";
import { h } from "./dom.js";
import { counted, day, daysLeft } from "./format.js";
import { notice } from "./notice.js";

const WARNING_DAYS = 7;

/** @type {(rollover: import("./rollover.js").Rollover) => HTMLElement | false} */
function noticeOf({ as, stage, activate, counts }) {
  const missing = counts.told + counts.old;
  const isNear = daysLeft(activate) <= WARNING_DAYS;
  if (stage !== "open" || (isNear ? missing : counts.unreachable) === 0) return false;

  const when = `The change of ${as} ${daysLeft(activate) < 0 ? "was" : "is"} due on ${day(activate)}.`;
  return notice({
    tone: "warn",
    title: isNear ? `${counted(missing, "partner")} without our new certificate` : `${counted(counts.unreachable, "partner")} to tell of our new certificate`,
    meaning: `${when} ${isNear ? "The old key goes on signing for those that do not have it." : "The agent has no way to tell them."}`,
    actions: h("a", { class: "button", href: `#/rollover?${new URLSearchParams({ as })}` }, "See who"),
  });
}

/** @returns {Promise<import("./dom.js").Child>} */
export async function rolloverNotice() {
  /** @type {import("./rollover.js").Page} */
  const { rollovers } = await get("api/rollovers?limit=1");
  const notices = rollovers.map(noticeOf).filter(Boolean);
  return notices.length > 0 && h("div", { class: "stack" }, notices);
}
