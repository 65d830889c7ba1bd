// The portal's tests in both directions, with why a message has failed.

import { button, h } from "./dom.js";
import { dateAndTime, tag } from "./onboarding.js";
import { change, download, part, step } from "./portal-api.js";

/**
 * @import {Partner, ShownMessage} from "./portal-api.js"
 * @typedef {Pick<Partner, "as2_name" | "url" | "test_file" | "passed_inbound" | "passed_outbound" | "received" | "our_test">} Tests
 */

const TITLE = "Test the connection";

const TONES = { passed_test: "good", document: "good", under_way: "busy", failed: "bad" };

const OF_YOURS = {
  passed_test: "Your test has arrived, and all is well with it.",
  document: "Your message has arrived. It was not the test file, so we have taken it as a business document.",
  under_way: "",
  failed: "We could not take your message. The cause is on our side, so please write to us.",
};

const OF_OURS = {
  passed_test: "Your system has taken our test.",
  document: "",
  under_way: "Our test is on its way.",
  failed: "Our test has not got through. The cause is on our side, so please write to us.",
};

/** @type {(message: ShownMessage, sentences: typeof OF_YOURS, route: string) => HTMLElement} */
const outcome = (message, sentences, route) =>
  h(
    "li",
    { class: `outcome ${TONES[message.outcome]}` },
    h("strong", {}, message.sentence ?? sentences[message.outcome]),
    message.advice && h("p", {}, message.advice),
    h("small", {}, dateAndTime(message.at), ` · ${route} · Message-ID ${message.message_id}`),
  );

/** @type {(title: string, passed: ?string, latest: ?ShownMessage) => HTMLElement} */
function directionHead(title, passed, latest) {
  const untested = latest?.outcome === "under_way" ? tag("busy", "Under way") : tag("", "Not tested yet");
  const state = latest?.outcome === "failed" ? tag("bad", "Failed") : passed ? tag("good", "Passed") : untested;
  return h("div", { class: "step" }, h("h3", {}, title), state);
}

/** @type {(tests: Tests, us: string) => HTMLElement} */
const fromYou = ({ as2_name, test_file, passed_inbound, received }, us) =>
  part(
    directionHead("From you to us", passed_inbound, received[0]),
    h("p", {}, "Send us this file from your AS2 system, unchanged. It goes no further than our AS2 server. Any other file is taken as a business document."),
    download("Download the test file", test_file.name, test_file.text),
    received.length === 0
      ? h("small", {}, "Your messages appear here a few seconds after they arrive. If none does, check our URL and both AS2 names in your system.")
      : h("ul", { class: "outcomes", "aria-label": "Your latest messages" }, received.map((message) => outcome(message, OF_YOURS, `from ${as2_name} to ${us}`))),
  );

/** @type {(tests: Tests, us: string) => HTMLElement} */
const fromUs = ({ as2_name, test_file, passed_outbound, our_test }, us) =>
  part(
    directionHead("From us to you", passed_outbound, our_test),
    h("p", {}, `We send one line of text, as ${test_file.name}, and check your receipt. You can delete the file.`),
    button("Send me a test", () => change("test"), passed_outbound ? "" : "primary"),
    our_test && h("ul", { class: "outcomes", "aria-label": "Our latest test" }, outcome(our_test, OF_OURS, `from ${us} to ${as2_name}`)),
  );

/** @type {(data: {tests: ?Tests, us: string, isNew: boolean}) => HTMLElement} */
export function testStep({ tests, us, isNew }) {
  const head = { number: isNew && 3, title: TITLE };
  if (!tests) return step(head, h("p", { class: "quiet" }, "When we have approved your details, you run a test in each direction here."));
  return step(head, fromYou(tests, us), tests.url !== null && fromUs(tests, us));
}
