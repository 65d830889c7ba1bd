// A message as a row of a list.

import { h, table } from "./dom.js";
import { why } from "./explanation.js";
import { gist, messageLink, moment, route, size, stateBadge } from "./format.js";

/** @import {Message} from "./api.js" */
/** @import {Child} from "./dom.js" */

/** @type {(id: number) => HTMLElement} */
const linkTo = (id) => h("a", { href: `#/messages/${id}` }, `message ${id}`);

/**
 * What has gone wrong or has put it right; or else how the file is known.
 * @type {(message: Message) => Child}
 */
function note(message) {
  if (message.replaced_by) return ["Replaced by ", linkTo(message.replaced_by)];
  if (message.delivered_as) return ["It has been delivered since, as ", linkTo(message.delivered_as)];
  if (message.explanation) return why(message);
  if (message.error) return gist(message.error);
  if (message.ack_reason) return message.ack_reason;

  const control = message.edi?.interchanges[0];
  return [message.edi && message.filename, control && `control number ${control}`].filter(Boolean).join(" · ");
}

/** @type {(found: Message[], tickFor?: (message: Message) => Child) => HTMLElement} */
export function messageTable(found, tickFor = () => null) {
  const rows = found.map((message) => [
    h("div", { class: "lead" }, tickFor(message), h("div", {}, messageLink(message), h("small", {}, note(message)))),
    route(message),
    stateBadge(message),
    size(message.size),
    moment(message.created),
  ]);
  const element = table(["Document", "From → to", "State", "Size", "Time"], rows);
  element.classList.add("listing", "of-messages");
  return element;
}
