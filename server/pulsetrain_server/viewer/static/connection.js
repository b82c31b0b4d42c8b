// Whether what the page shows is current. Each channel to the server reports here.

/** @type {Set<string>} */
const broken = new Set();
let clockOffset = 0;

export const connection = Object.assign(new EventTarget(), {
  lostAt: /** @type {number | null} */ (null),

  /** @param {string} channel @param {boolean} working */
  report(channel, working) {
    if (working) broken.delete(channel);
    else broken.add(channel);
    if (broken.size > 0 === (this.lostAt !== null)) return;
    this.lostAt = broken.size ? Date.now() : null;
    connection.dispatchEvent(new Event(broken.size ? "lost" : "restored"));
  },

  /** The server's clock, which a tablet's own may not match. */
  now: () => Date.now() + clockOffset,

  /** @param {number} serverMs */
  setClock(serverMs) {
    clockOffset = serverMs - Date.now();
  },
});
