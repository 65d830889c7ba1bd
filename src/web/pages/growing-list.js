// A list that is newest first, opens further a page at a time, and stays open that far through refreshes and Back.

import { button } from "./dom.js";

/** @import {Child} from "./dom.js" */

const PAGE = 50;
const LARGEST_PAGE = 1000;
/** New rows make a list grow only to this length. After that they push its oldest out. */
const LONGEST_GROWTH = 1000;

/**
 * Whether the one id is below the other. An id is a message's, or a message's and a position in it, as in 12.3.
 * @type {(one: string | number, other: string | number) => boolean}
 */
function isOlder(one, other) {
  const [message, position = 0] = String(one).split(".").map(Number);
  const [otherMessage, otherPosition = 0] = String(other).split(".").map(Number);
  return message < otherMessage || (message === otherMessage && position < otherPosition);
}

/** @template {{id: string | number}} Row */
export class GrowingList {
  /** @type {Row[]} */
  rows = [];
  hasMore = false;
  #loads = 0;
  #isOpening = false;
  #fetchPage;
  #memory;

  /**
   * @param {(paging: {limit: string, cursor?: string}) => Promise<{rows: Row[], hasMore: boolean}>} fetchPage
   * @param {{oldest?: string | number, length?: number}} memory How far it was open.
   */
  constructor(fetchPage, memory) {
    this.#fetchPage = fetchPage;
    this.#memory = memory;
  }

  /** Whether it is more than its first page. */
  get isLong() {
    return this.rows.length > PAGE;
  }

  /**
   * Reads it afresh: its first page, or down to the oldest row that it had.
   * @param {boolean} keepsOldest
   * @returns {Promise<boolean>} False if another reading is to be shown instead.
   */
  async load(keepsOldest) {
    if (keepsOldest && this.#isOpening) return false;
    if (!keepsOldest) delete this.#memory.oldest;

    const own = ++this.#loads;
    const { oldest } = this.#memory;
    const length = this.#memory.length ?? 0;
    const longest = Math.max(LONGEST_GROWTH, length);
    const limit = String(oldest === undefined ? PAGE : Math.min(LARGEST_PAGE, length + PAGE));

    let { rows, hasMore } = await this.#fetchPage({ limit });
    while (oldest !== undefined && hasMore && rows.length < longest && isOlder(oldest, rows[rows.length - 1].id)) {
      const page = await this.#fetchPage({ limit, cursor: String(rows[rows.length - 1].id) });
      rows = [...rows, ...page.rows];
      hasMore = page.hasMore;
    }
    if (own !== this.#loads) return false;

    const kept = rows.filter((row, index) => index < PAGE || (index < longest && oldest !== undefined && !isOlder(row.id, oldest)));
    this.#set(kept, hasMore || kept.length < rows.length);
    return true;
  }

  /**
   * The button for the next page, if there is one.
   * @param {() => void} draw
   * @returns {Child}
   */
  olderButton(draw) {
    const showOlder = async () => {
      const own = ++this.#loads;
      const paging = { limit: String(PAGE), cursor: String(this.rows[this.rows.length - 1].id) };
      this.#isOpening = true;
      const page = await this.#fetchPage(paging).finally(() => (this.#isOpening = false));
      if (own !== this.#loads) return;
      this.#set([...this.rows, ...page.rows], page.hasMore);
      draw();
    };
    return this.hasMore && button("Show older", showOlder);
  }

  /** @type {(rows: Row[], hasMore: boolean) => void} */
  #set(rows, hasMore) {
    this.rows = rows;
    this.hasMore = hasMore;
    this.#memory.oldest = rows.at(-1)?.id;
    this.#memory.length = rows.length;
  }
}

/**
 * Whether the reader is at work in a list, so that a refresh must take none of its rows away.
 * @type {(box: Element) => boolean}
 */
export const isAtWorkIn = (box) => scrollY > 0 || box.contains(document.activeElement);
