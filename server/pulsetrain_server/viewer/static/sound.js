// The alarm's sound. A browser lets a page make none until someone has clicked or typed in it.

/** When each pulse of a burst begins, in seconds, its pitch, and how often the burst comes. */
const BURSTS = {
  red: { pulses: [0, 0.22, 0.44, 0.9, 1.12, 2, 2.22, 2.44, 2.9, 3.12], hertz: 880, everyMs: 7000 },
  yellow: { pulses: [0, 0.4, 0.8], hertz: 523, everyMs: 20_000 },
};
const PULSE_S = 0.17;

/** @typedef {keyof typeof BURSTS} Level */

export class Sound extends EventTarget {
  #context = new AudioContext();
  /** @type {{level: Level, cause: unknown, at: number, output: GainNode} | null} */
  #last = null;

  constructor() {
    super();
    this.#context.onstatechange = () => this.dispatchEvent(new Event("change"));
    for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => this.muted && this.#context.resume(), { capture: true });
  }

  get muted() {
    return this.#context.state !== "running";
  }

  /**
   * Call it every few seconds. A new `cause` sounds at once, and no `level` is silent at once.
   * @param {Level | null} level @param {unknown} cause
   */
  keep(level, cause) {
    const last = this.#last;
    if (level && last?.level === level && last.cause === cause && performance.now() < last.at + BURSTS[level].everyMs) return;
    last?.output.disconnect();
    this.#last = level && !this.muted ? { level, cause, at: performance.now(), output: this.burst(level) } : null;
  }

  /** @param {Level} level */
  burst(level) {
    const context = this.#context;
    const { pulses, hertz } = BURSTS[level];
    const output = new GainNode(context, { gain: 0 });
    const tone = new OscillatorNode(context, { type: "triangle", frequency: hertz });
    const starts = pulses.map((offset) => context.currentTime + 0.05 + offset);
    for (const start of starts) output.gain.setTargetAtTime(0.6, start, 0.008).setTargetAtTime(0, start + PULSE_S - 0.03, 0.008);
    tone.connect(output).connect(context.destination);
    tone.start();
    tone.stop(Math.max(...starts) + 2 * PULSE_S);
    return output;
  }
}
