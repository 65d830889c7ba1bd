// Sending a file.

import { get, may } from "./api.js";
import { empty, h, heading, show, toast } from "./dom.js";
import { size } from "./format.js";
import { field, formWith } from "./forms.js";
import { recipientFields } from "./recipient.js";
import { Upload } from "./upload.js";

/** @returns {string} */
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** @returns {{element: HTMLElement, tell: (sent: number, total: number) => void}} */
function progressBar() {
  const bar = h("progress", { "aria-label": "Upload", max: 1, value: 0 });
  const words = h("small");
  const element = h("div", { class: "upload", hidden: true }, bar, words);
  return {
    element,
    tell(sent, total) {
      element.hidden = false;
      bar.value = total ? sent / total : 1;
      show(words, sent < total ? `${size(sent)} of ${size(total)}` : "The agent has the file, and is sealing it.");
    },
  };
}

/** @type {(given: {name: ?string, us: ?string}) => HTMLElement} */
function sendForm(given) {
  const recipient = recipientFields(given, "It is signed and encrypted as that partner's settings say.");
  const progress = progressBar();
  /** @type {?Upload} */
  let upload = null;
  // One key for one filling of the form, so that trying again after a broken connection cannot send twice.
  let key = newKey();

  /** @type {(data: FormData) => Promise<boolean>} */
  async function submit(data) {
    const file = /** @type {File} */ (data.get("file"));
    const sending = { ...(await recipient.read(data)), subject: String(data.get("subject")), file, key };
    if (!element.isConnected) return false;
    const own = new Upload(sending, (sent) => progress.tell(sent, file.size));

    upload = own;
    progress.tell(0, file.size);
    const message = await own.run().finally(() => {
      upload = null;
      progress.element.hidden = true;
    });

    if (!message) toast("The upload is stopped, and nothing was sent.");
    else if (own.isStopped) toast("The whole file had already arrived, so the partner may have it. Its timeline tells.", true);
    if (message && element.isConnected) location.hash = `#/messages/${message.id}`;
    return message !== null;
  }

  function cancel() {
    if (!upload) return history.back();
    upload.stop();
    progress.element.hidden = true;
  }

  const element = formWith(
    { label: "Send", submit, cancel },
    recipient.fields,
    field("File", h("input", { name: "file", type: "file", required: true, autofocus: Boolean(given.name) })),
    field("Subject", h("input", { name: "subject" }), "Optional. Without one, it is the file's name."),
    progress.element,
  );
  element.addEventListener("input", () => (key = newKey()));
  addEventListener("hashchange", () => upload?.stop(), { once: true });
  return element;
}

/** @type {(query: URLSearchParams) => Promise<HTMLElement>} */
export async function send(query) {
  if (!may("act")) throw new Error("only an admin or an operator may send");

  const { partners, total } = await get("api/partners?limit=1");
  const toAdd = may("change_partners") && [h("a", { href: "#/partners" }, "Add a partner"), " first."];
  const name = query.get("name") ?? query.get("partner") ?? (total === 1 ? partners[0].name : null);
  const content = total ? sendForm({ name, us: query.get("us") }) : empty("There is nobody to send to", toAdd);
  return h("div", { class: "stack narrow" }, heading("Send a file"), content);
}
