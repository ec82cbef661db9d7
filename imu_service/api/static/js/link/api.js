// Requests to the server, with its token. Addresses are relative to the page, so a proxy may add a prefix.

const TIMEOUT_MS = 10_000; // a connection that died silently is noticed after this long
const TOKEN_KEY = `imu-service token ${location.pathname}`;

let token = recallToken();

/** `status` is 0 where the server gave no answer. */
class RequestError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => Boolean(token);

/** Kept for this tab only. */
export function setToken(value) {
  token = value;
  try {
    sessionStorage.setItem(TOKEN_KEY, value);
  } catch {
    // Storage is switched off: the token lasts until the page is reloaded.
  }
}

function recallToken() {
  try {
    return sessionStorage.getItem(TOKEN_KEY);
  } catch {
    return null;
  }
}

export const sensorPath = (name, part) => `sensors/${encodeURIComponent(name)}${part ? `/${part}` : ""}`;

/** The answer's JSON. The body is `json` or a `file`; a `signal` replaces the timeout. */
export async function request(method, path, { query, json, file, signal = AbortSignal.timeout(TIMEOUT_MS) } = {}) {
  const headers = { "Content-Type": file ? "application/octet-stream" : "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  let response;
  try {
    response = await fetch(address(path, query), { method, headers, signal, body: file ?? JSON.stringify(json) });
    if (response.ok) return await response.json();
  } catch {
    throw new RequestError("The server did not answer. Check that imu-service is still running.", 0);
  }
  throw new RequestError(await explanation(response), response.status);
}

/** Null where it fails. For background requests: the poll of the sensors is what reports trouble. */
export function tryToGet(path, query) {
  return request("GET", path, { query }).catch(() => null);
}

/**
 * Wraps an async function so that one call runs at a time. Of the calls made meanwhile only the last is run, next:
 * a drag makes far more than the server need answer.
 */
export function latestOnly(run) {
  let [running, waiting] = [false, null];
  return async (...parameters) => {
    waiting = parameters;
    if (running) return;
    running = true;
    try {
      while (waiting) {
        const next = waiting;
        waiting = null;
        await run(...next);
      }
    } finally {
      running = false;
    }
  };
}

async function explanation(response) {
  const { detail } = await response.json().catch(() => ({}));
  return detail ?? `The server answered with error ${response.status}.`;
}

/** For links and websockets, which can carry no header. */
export function addressWithToken(path, query = {}) {
  return address(path, token ? { ...query, token } : query);
}

function address(path, query = {}) {
  const url = new URL(`v1/${path}`, document.baseURI);
  url.search = new URLSearchParams(query);
  return url;
}
