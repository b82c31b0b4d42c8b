// The live socket: signal for the patients on screen. Silence counts as a lost connection.

import { API } from "./api.js";
import { connection } from "./connection.js";

const SILENCE_MS = 4000; // the server ticks every second
const RETRY_MS = 1000;

export class Live {
  /** @type {number[]} */
  #patients = [];
  /** @type {WebSocket | null} */
  #socket = null;
  #timer = 0;
  #receive;
  #reopened;

  /**
   * `reopened` is called when updates may have been missed.
   * @param {AbortSignal} signal @param {(message: Api.SignalMessage) => void} receive
   */
  constructor(signal, receive, reopened = () => {}) {
    this.#receive = receive;
    this.#reopened = reopened;
    if (signal.aborted) return;
    // A hidden tab watches nobody, which spares the nodes' batteries.
    document.addEventListener("visibilitychange", () => this.#resume(), { signal });
    signal.addEventListener("abort", () => {
      this.#close();
      connection.report("live", true);
    });
    this.#open();
  }

  /** @param {number[]} patients */
  watch(patients) {
    if (String(patients) === String(this.#patients)) return;
    this.#patients = patients;
    this.#send();
  }

  #resume() {
    this.#send();
    if (!document.hidden) this.#reopened();
  }

  #send() {
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    this.#socket.send(JSON.stringify({ watch: document.hidden ? [] : this.#patients }));
  }

  #open(again = false) {
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}${API}/live`);
    this.#socket = socket;
    this.#expect();
    socket.onopen = () => {
      this.#send();
      if (again) this.#reopened();
    };
    socket.onclose = () => this.#retry();
    socket.onmessage = ({ data }) => {
      /** @type {Api.LiveMessage} */
      const message = JSON.parse(data);
      this.#expect();
      connection.report("live", true);
      if (message.type === "tick") connection.setClock(message.now_ms);
      else if (message.type === "signal") this.#receive(message);
    };
  }

  #expect() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#retry(), SILENCE_MS);
  }

  #retry() {
    this.#close();
    connection.report("live", false);
    this.#timer = setTimeout(() => this.#open(true), RETRY_MS * (1 + Math.random()));
  }

  #close() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = null;
  }
}
