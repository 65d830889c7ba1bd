// The test of the way to a partner, step by step.

import { change, path } from "./api.js";
import { button, h, reason, show } from "./dom.js";
import { curePage, why } from "./explanation.js";
import { badge } from "./format.js";
import { sentence } from "./forms.js";

/** @import {Child} from "./dom.js" */
/** @import {Explanation} from "./explanation.js" */
/** @import {Names} from "./partner-api.js" */
/**
 * @typedef {{step: string, result: string, ms: number, detail: string}} Step
 * @typedef {{ok: boolean, explanation: ?Explanation, steps: Step[]}} Diagnosis
 */

const STEPS = new Map(Object.entries({
  DNS: "Finding the host",
  TCP: "Connecting",
  TLS: "TLS handshake",
  HTTP: "The server answers",
  "host key": "The server's host key",
  login: "Logging in",
  SFTP: "Starting SFTP",
  folder: "The folder",
  "pull DNS": "Fetching its files: finding the host",
  "pull TCP": "Fetching its files: connecting",
  "pull host key": "Fetching its files: the server's host key",
  "pull login": "Fetching its files: logging in",
  "pull SFTP": "Fetching its files: starting SFTP",
  "pull folder": "Fetching its files: the folder",
  settings: "Our settings",
  keys: "Keys and certificates",
  revocation: "Revocation",
  "test 1-plain": "A plain file",
  "test 2-receipt": "A file with a receipt",
  "test 3-signed": "A signed file",
  "test 4-encrypted": "A signed and encrypted file",
  "test 5-compressed": "A compressed, signed and encrypted file",
}));

/** @type {(step: Step) => string} */
const titleOf = ({ step }) => STEPS.get(step) ?? step;

/**
 * The details of a step that has not passed are the console's, so the explanation speaks for it.
 * @type {(step: Step) => string}
 */
function detailOf({ step, result, detail }) {
  if (result === "ok" || (step === "pull folder" && result === "note")) return detail;
  if (result === "skipped") return "We lack a key or a certificate for this one.";
  if (result === "failed") return "";
  return step.startsWith("test") ? "The partner has refused this one, as it may if it demands more protection." : "It has not gone well, but that stops nothing.";
}

/** @type {(diagnosis: Diagnosis, hasSent: boolean) => string} */
function conclusion({ ok, explanation, steps }, hasSent) {
  if (ok) return hasSent ? "The exchange works." : "The server can be reached. Test files would try the exchange itself.";
  return explanation?.sentence ?? `It fails at this step: ${steps.filter(({ result }) => result === "failed").map(titleOf)[0]}.`;
}

/** @type {(diagnosis: Diagnosis, names: Names, hasSent: boolean, protocol: string) => Child[]} */
function report(diagnosis, names, hasSent, protocol) {
  const { explanation, steps } = diagnosis;
  const cure = explanation && explanation.cure !== "test_partner" && curePage(explanation.cure, names);
  const lines = steps.map((step) => `${step.result.padEnd(8)}${titleOf(step)}`);
  const text = [`${protocol} test from ${names.us} to ${names.name}, ${new Date().toUTCString()}`, "", ...lines, "", conclusion(diagnosis, hasSent)].join("\n");

  /** @type {(step: Step) => HTMLElement} */
  const item = (step) => h("li", {}, h("div", {}, badge(step.result), " ", titleOf(step), h("small", {}, ` ${step.ms} ms`)), h("small", {}, detailOf(step)));
  const verdict = h("p", {}, h("strong", {}, explanation ? why(diagnosis) : conclusion(diagnosis, hasSent)));
  const advice = explanation && h("p", {}, explanation.advice, !cure && explanation.cure !== "test_partner" && [" ", explanation.on_the_web]);
  return [
    h("div", { class: "finding" }, h("div", {}, verdict, advice), cure && h("a", { class: "button", href: cure.href }, cure.label)),
    h("ol", { class: "timeline" }, steps.map(item)),
    h("details", {}, h("summary", {}, "As text, to mail to the partner"), h("pre", {}, text)),
  ];
}

/** @type {(names: Names, afterTest: () => Promise<unknown>, bySftp?: boolean) => HTMLElement} */
export function connectionTest(names, afterTest, bySftp = false) {
  const { us, name } = names;
  const result = h("div", { class: "stack", "aria-live": "polite" });
  show(result, h("p", { class: "quiet" }, "The first test goes as far as the partner's server, and sends nothing. Test files then try the exchange itself."));

  /** @type {(sends: boolean) => Promise<void>} */
  const run = async (sends) => {
    if (sends && !confirm(`This sends ${bySftp ? "a small text file" : "five small text files"} to ${name}. Go on?`)) return;
    show(result, h("p", { class: "quiet" }, "Testing…"));
    try {
      show(result, ...report(await change("POST", path`api/pairs/${us}/${name}/doctor?send=${String(sends)}`), names, sends, bySftp ? "SFTP" : "AS2"));
    } catch (error) {
      show(result, h("p", { class: "problem" }, sentence(reason(error).replace(/ \(--[a-z-]+\)/, ""))));
    }
    await afterTest();
  };

  const actions = h("div", { class: "actions" }, button("Test the connection", () => run(false)), button(bySftp ? "Send a test file" : "Send test files", () => run(true)));
  return h("section", { class: "card" }, h("div", { class: "heading" }, h("h2", {}, "Test"), actions), result);
}
