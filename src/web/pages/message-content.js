// The files that a message has carried.

import { call, get, may } from "./api.js";
import { button, card, h, reason, show, toast } from "./dom.js";
import { readable } from "./edi.js";
import { size } from "./format.js";

/** @import {Details} from "./api.js" */

const LARGEST_SHOWN = 1 << 20;
const MOST_SHOWN = 5;

/** @type {(text: string) => HTMLElement} */
const quiet = (text) => h("p", { class: "quiet" }, text);

/**
 * `number` counts from 1.
 * @type {(id: number, file: {number: number, name: string, bytes: number}) => HTMLElement}
 */
function attachment(id, { number, name, bytes }) {
  const url = `api/messages/${id}/payload?document=${number}`;
  const isShown = bytes <= LARGEST_SHOWN && number <= MOST_SHOWN;
  const view = h("div", {}, quiet(isShown ? "Loading…" : `Download it to read it (${size(bytes)}).`));
  if (isShown) {
    call(url)
      .then(async (answer) => show(view, readable(new Uint8Array(await answer.arrayBuffer()))))
      .catch((error) => show(view, quiet(reason(error))));
  }

  const download = h("a", { class: "button", download: true, href: url }, "Download");
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, name), download), view);
}

/**
 * Listing them unpacks the whole message, so a large one waits until it is asked for.
 * @type {(message: Details) => HTMLElement}
 */
function attachments({ id, size: bytes }) {
  const box = h("div", { class: "stack" });

  /** @returns {Promise<void>} */
  async function list() {
    /** @type {{filename: ?string, size: number}[]} */
    const files = await get(`api/messages/${id}/documents`);
    const cards = files.map((file, index) => {
      const name = `Attachment ${index + 1} of ${files.length}: ${file.filename ?? "no name"}`;
      return attachment(id, { number: index + 1, name, bytes: file.size });
    });
    show(box, cards);
  }

  show(box, card("Attachments", h("div", {}, button("List them", list))));
  if (bytes <= MOST_SHOWN * LARGEST_SHOWN) list().catch((error) => toast(reason(error), true));
  return box;
}

/** @type {(message: Details) => HTMLElement} */
export function content(message) {
  const { id, archive, size: bytes, direction, files, state, content_type } = message;
  if (!may("documents")) return card("Document", quiet("Your role does not read documents."));
  if (state === "rejected") return card("Document", quiet("Only a document that has passed every check is shown."));
  if (!archive) return card("Document", quiet("It has left the archive."));

  const hasSeveral = content_type === "multipart/related" || (direction === "in" && files.length > 1);
  return hasSeveral ? attachments(message) : attachment(id, { number: 1, name: "Document", bytes });
}
