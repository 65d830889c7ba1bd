// Sending a file.

import { call, may } from "./api.js";
import { empty, field, form, h, heading, select } from "./dom.js";
import { route } from "./format.js";
import { allPartners } from "./partners.js";

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function send(query) {
  if (!may("act")) throw new Error("only an admin or an operator may send");
  const pairs = (await allPartners()).flatMap(({ out }) => (out?.url ? [out] : []));
  if (!pairs.length) return h("div", { class: "stack" }, heading("Send a file"), empty("There is nobody to send to", may("change_partners") && [h("a", { href: "#/partners" }, "Add a partner"), " first."]));
  const chosen = pairs.findIndex((pair) => pair.from === query.get("us") && pair.to === query.get("name"));
  const choices = [["", "Choose…"], ...pairs.map((pair, index) => [String(index), route(pair)])];

  // One key for one filling of the form, so that trying again after a broken connection cannot send twice.
  const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
  let key = newKey();
  /** @type {(data: FormData) => Promise<void>} */
  const submit = async (data) => {
    const [{ from, to }, file] = [pairs[Number(data.get("pair"))], /** @type {File} */ (data.get("file"))];
    const words = new URLSearchParams({ from, to, filename: file.name, subject: String(data.get("subject")) });
    const answer = await call(`api/messages?${words}`, { method: "POST", body: file, headers: { "Idempotency-Key": key } });
    location.hash = `#/messages/${(await answer.json()).id}`;
  };
  const fields = form(
    "Send",
    submit,
    field("Partner", select({ name: "pair", required: true, autofocus: true }, choices, String(pairs.length === 1 ? 0 : chosen)), "It is signed and encrypted as that partner's settings say."),
    field("File", h("input", { name: "file", type: "file", required: true })),
    field("Subject", h("input", { name: "subject" }), "Optional. Without one, it is the file's name."),
  );
  fields.addEventListener("input", () => (key = newKey()));
  return h("div", { class: "stack narrow" }, heading("Send a file"), fields);
}
