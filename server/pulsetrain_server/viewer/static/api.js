import { connection } from "./connection.js";

export const API = "/api/v1";
const POLL_TIMEOUT_MS = 20_000;

export class ApiError extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
    // The shell already shows these: a lost connection as a banner, an ended session as the log-in page.
    this.transient = [0, 401, 502, 503, 504].includes(status);
  }
}

export const isTransient = (/** @type {unknown} */ error) => error instanceof ApiError && error.transient;
export const statusOf = (/** @type {unknown} */ error) => (error instanceof ApiError ? error.status : null);
export const messageOf = (/** @type {unknown} */ error) => (error instanceof Error ? error.message : String(error));

/** @param {object} query */
export function queryString(query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

/**
 * Call the API. Resolves to the parsed answer, or with `raw` to the Response.
 * @template {Api.Method} M
 * @template {Api.Path<M>} P
 * @template {boolean} [Raw=false]
 * @param {M} method
 * @param {P} path
 * @param {{query?: Api.Query<M, P>, body?: Api.Body<M, P>, raw?: Raw, signal?: AbortSignal}} options
 */
export function api(method, path, options = {}) {
  return /** @type {Promise<Raw extends true ? Response : Api.Answer<M, P>>} */ (request(method, path, options));
}

/**
 * @param {string} method @param {string} path @param {{query?: object, body?: unknown, raw?: boolean, signal?: AbortSignal}} options
 * @returns {Promise<unknown>}
 */
async function request(method, path, { query, body: given, raw = false, signal }) {
  const headers = new Headers({ "X-Requested-With": "pulsetrain" });
  const body = given === undefined || given instanceof Blob ? given : JSON.stringify(given);
  if (typeof body === "string") headers.set("Content-Type", "application/json");
  const limit = signal ?? (method === "GET" && !raw ? AbortSignal.timeout(POLL_TIMEOUT_MS) : undefined);
  let response;
  try {
    response = await fetch(API + path + queryString(query), { method, headers, body, signal: limit });
  } catch (error) {
    if (signal?.aborted) throw error;
    connection.report("requests", false);
    throw new ApiError(0, "The server cannot be reached.");
  }
  connection.report("requests", response.status < 502);
  if (response.ok) return raw ? response : response.status === 204 ? null : response.json();
  if (response.status === 401 && !path.startsWith("/session")) dispatchEvent(new Event("session-ended"));
  /** @type {Partial<Api.Refusal>} */
  const { detail } = await response.json().catch(() => ({}));
  const message = typeof detail === "string" ? detail : `The server answered ${response.status}.`;
  throw new ApiError(response.status, message[0].toUpperCase() + message.slice(1));
}

/** @param {string} name @param {Blob} blob */
export function saveFile(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
