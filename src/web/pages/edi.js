// A document as a person can read it: X12 and EDIFACT by segment, anything else as text.

import { h } from "./dom.js";
import { named } from "./format.js";

const MAX_SEGMENTS = 2000;

/** @type {Record<string, string>} */
const SEGMENTS = {
  ISA: "Interchange", IEA: "End of interchange", GS: "Group", GE: "End of group", ST: "Document", SE: "End of document",
  BEG: "Order", BAK: "Order response", BCH: "Order change", BIG: "Invoice", BSN: "Ship notice", PRF: "Order reference",
  REF: "Reference", DTM: "Date", PER: "Contact", N1: "Party", N2: "Name", N3: "Street", N4: "City", PO1: "Order line",
  IT1: "Invoice line", PID: "Description", HL: "Level", SN1: "Shipped", LIN: "Item", MAN: "Marks", TD1: "Packing",
  TD5: "Carrier", TDS: "Total", CTT: "Line count", ITD: "Terms", SAC: "Charge", CUR: "Currency", MSG: "Text",
  AK1: "Answer for group", AK2: "Answer for document", AK3: "Segment error", AK4: "Element error", AK5: "Document verdict",
  AK9: "Group verdict", IK3: "Segment error", IK4: "Element error", IK5: "Document verdict",
  UNB: "Interchange", UNZ: "End of interchange", UNG: "Group", UNE: "End of group", UNH: "Document", UNT: "End of document",
  BGM: "Kind and number", RFF: "Reference", NAD: "Party", CTA: "Contact", CUX: "Currency", PIA: "Item number",
  IMD: "Description", QTY: "Quantity", PRI: "Price", MOA: "Amount", TAX: "Tax", FTX: "Text", CPS: "Packing level",
  PAC: "Package", UNS: "Summary", CNT: "Count", UCI: "Interchange verdict", UCM: "Document verdict",
};
const OPENS = ["ISA", "GS", "ST", "UNB", "UNG", "UNH"];
const CLOSES = ["IEA", "GE", "SE", "UNZ", "UNE", "UNT"];

/** @type {(text: string) => ?{element: string, end: string, release?: string, start: number}} */
function separators(text) {
  if (text.startsWith("UNA")) return { element: text[4], release: text[6]?.trim(), end: text[8], start: 9 };
  if (text.startsWith("UNB")) return { element: text[3], release: "?", end: "'", start: 0 };
  // The 16th element of an ISA is one character, and the segment's end follows it.
  const end = text.startsWith("ISA") && text.slice(0, 200).split(text[3])[16]?.[1];
  return end ? { element: text[3], end, start: 0 } : null;
}

/** @type {(text: string) => ?string[][]} */
function segments(text) {
  const marks = separators(text);
  if (!marks) return null;
  const found = [[""]];
  for (let at = marks.start; at < text.length && found.length <= MAX_SEGMENTS; at++) {
    const segment = found[found.length - 1];
    if (text[at] === marks.end) found.push([""]);
    else if (text[at] === marks.element) segment.push("");
    else if (!"\r\n".includes(text[at])) segment[segment.length - 1] += text[at] === marks.release ? (text[++at] ?? "") : text[at];
  }
  return found.filter(([tag]) => tag.trim());
}

/** @type {(bytes: Uint8Array) => HTMLElement} */
export function readable(bytes) {
  const utf8 = new TextDecoder().decode(bytes);
  const text = utf8.includes("\ufffd") ? new TextDecoder("latin1").decode(bytes) : utf8;
  const found = segments(text.trimStart());
  if (!found) return text.includes("\0") ? h("p", { class: "quiet" }, "It is not text. Download it to open it.") : h("pre", { tabindex: 0 }, text);
  let depth = 0;
  const rows = found.map(([tag, ...elements]) => {
    depth = Math.max(0, depth - Number(CLOSES.includes(tag)));
    const values = elements.map((value, index) => value.trim() && h("code", { "data-place": String(index + 1).padStart(2, "0") }, value.trim()));
    const row = h("div", {}, h("b", { class: `depth${Math.min(depth, 3)}` }, tag), h("small", {}, named(SEGMENTS, tag)), h("span", {}, values));
    depth += Number(OPENS.includes(tag));
    return row;
  });
  const rest = rows.length >= MAX_SEGMENTS && h("p", { class: "quiet" }, `These are the first ${MAX_SEGMENTS} segments. Download it for the rest.`);
  return h("div", { class: "segments", tabindex: 0 }, rows, rest);
}
