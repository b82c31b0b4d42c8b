// Turns signal that arrives in bursts into smooth movement. It never passes the newest sample.

const CUSHION_MS = 1700; // a watched node sends a little less than this at a time
const JUMP_BEYOND_MS = 3500;
const HURRY = 1.5;
const STALLED_MS = 5000;

export class Playhead {
  /** @type {number | null} */
  ms = null;
  /** @type {number | null} */
  #edge = null;
  #edgeAt = 0;
  #frameAt = 0;

  /**
   * Move on to frame time `now`, given the newest sample's time.
   * @param {number} now @param {number | null} edge
   */
  advance(now, edge) {
    if (edge === null) return null;
    if (edge !== this.#edge) [this.#edge, this.#edgeAt] = [edge, now];
    const ahead = edge - (this.ms ?? edge);
    if (this.ms === null || ahead > JUMP_BEYOND_MS || ahead < 0) this.ms = edge - CUSHION_MS;
    else {
      // It hurries until it would reach the edge just as the next message is due, so a late one leaves no lag.
      const elapsed = now - this.#frameAt;
      const behind = edge - CUSHION_MS + (now - this.#edgeAt) - this.ms;
      this.ms = Math.min(this.ms + Math.max(elapsed, Math.min(behind, HURRY * elapsed)), edge);
    }
    this.#frameAt = now;
    return this.ms;
  }

  get stalled() {
    return this.#frameAt - this.#edgeAt > STALLED_MS;
  }
}
