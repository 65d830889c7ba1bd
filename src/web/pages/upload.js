// One upload of a file to be sent: its progress, and stopping it.

import { ApiError, change, get, hasNewLoginAfter, session } from "./api.js";

/** @import {Message} from "./api.js" */

/** The agent may take this long to queue a file whose last bytes had left when the upload was stopped. */
const LAST_BYTES_MS = 1500;

/** @typedef {{from: string, to: string, subject: string, file: File, key: string}} Sending */

export class Upload {
  isStopped = false;
  #hasLeft = false;
  #request = new XMLHttpRequest();
  #sending;
  #onProgress;

  /**
   * @param {Sending} sending
   * @param {(sent: number) => void} onProgress
   */
  constructor(sending, onProgress) {
    this.#sending = sending;
    this.#onProgress = onProgress;
  }

  /** A file that has left in full is not broken off, since only the answer tells which message must be cancelled. */
  stop() {
    this.isStopped = true;
    if (!this.#hasLeft) this.#request.abort();
  }

  /**
   * Gives the message, which is cancelled if that could still be done, or null if the upload was stopped before there was one.
   * @returns {Promise<?Message>}
   */
  async run() {
    const [before] = await this.#namesakes();
    const message = (await this.#post()) ?? (await this.#queuedAfter(before?.id ?? 0));
    if (!message || !this.isStopped) return message;
    return change("POST", `api/messages/${message.id}/cancel`).catch(() => message);
  }

  /** @returns {Promise<Message[]>} */
  async #namesakes() {
    const { from, to, file } = this.#sending;
    const page = await get(`api/messages?${new URLSearchParams({ from, to, search: file.name, since: "1d", limit: "20" })}`);
    return page.messages.filter((/** @type {Message} */ { filename, size }) => filename === file.name && size === file.size);
  }

  /**
   * The browser tells of its progress a little late, so a file may have arrived although its upload was broken off.
   * @type {(id: number) => Promise<?Message>}
   */
  async #queuedAfter(id) {
    await new Promise((resolve) => setTimeout(resolve, LAST_BYTES_MS));
    return (await this.#namesakes()).find((message) => message.id > id) ?? null;
  }

  /** @returns {Promise<?Message>} Null if it was broken off. */
  async #post() {
    if (this.isStopped) return null;
    const { from, to, subject, file, key } = this.#sending;
    const request = new XMLHttpRequest();
    this.#request = request;
    this.#hasLeft = false;

    request.open("POST", `api/messages?${new URLSearchParams({ from, to, filename: file.name, subject })}`);
    request.setRequestHeader("X-CSRF-Token", session.csrf);
    request.setRequestHeader("Idempotency-Key", key);
    request.responseType = "json";
    request.upload.addEventListener("progress", ({ loaded }) => this.#onProgress(loaded));
    request.upload.addEventListener("load", () => (this.#hasLeft = true));
    await new Promise((resolve) => {
      request.addEventListener("loadend", resolve);
      request.send(file);
    });

    const { status, response } = request;
    if (status === 202) return response;
    if (status === 0 && this.isStopped) return null;
    if (status === 0) throw new Error("the connection broke. Send again: if the file has arrived, it does not go twice");
    if (await hasNewLoginAfter(status)) return this.#post();
    throw new ApiError(status, response ?? { error: `HTTP ${status}` });
  }
}
