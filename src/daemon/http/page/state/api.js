// Talks to the daemon. Paths are relative, so the page also works under a proxy's prefix.

/** @typedef {Record<string, string | number | boolean | string[] | undefined>} Params */

const TOKEN = "regulars-token";
/** The daemon writes to a stream every ten seconds, so this much silence means that it is gone. */
const SILENCE_MS = 30_000;

export class Problem extends Error {
  /**
   * @param {number} status 0 if there was no reply.
   * @param {{detail?: string, field?: string}} body
   */
  constructor(status, body) {
    super(body.detail ?? `the daemon answered with status ${status}`);
    this.status = status;
    this.field = body.field;
  }
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Whether the daemon is away or busy. A write that failed so may have been made all the same.
 * @param {unknown} error
 */
export function isPassing(error) {
  return error instanceof Problem && [0, 429, 502, 503, 504].includes(error.status);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN) !== null;
}

export function forgetToken() {
  sessionStorage.removeItem(TOKEN);
}

/** @param {string} token */
export function useToken(token) {
  sessionStorage.setItem(TOKEN, token);
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
export async function send(path, options = {}) {
  const headers = new Headers(options.headers);
  if (options.body) headers.set("content-type", "application/json");
  if (hasToken()) headers.set("authorization", `Bearer ${sessionStorage.getItem(TOKEN)}`);
  const response = await fetch(path, { signal: AbortSignal.timeout(SILENCE_MS), ...options, headers }).catch(() => {
    throw new Problem(0, { detail: "the daemon cannot be reached" });
  });
  if (!response.ok) throw new Problem(response.status, await response.json().catch(() => ({})));
  return response;
}

/**
 * @param {string} path
 * @param {Params} params A list repeats its name, and what is undefined is left out.
 */
export function withParams(path, params = {}) {
  const pairs = Object.entries(params).flatMap(([name, value]) => [value ?? []].flat().map((it) => [name, String(it)]));
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

/**
 * @template T
 * @param {string} path
 * @param {Params} params
 * @returns {Promise<T>}
 */
export async function get(path, params = {}) {
  return (await send(withParams(path, params))).json();
}

/**
 * @template T
 * @param {"POST" | "PUT"} method
 * @param {string} path
 * @param {object} body
 * @param {Record<string, string>} headers
 * @returns {Promise<T>}
 */
export async function submit(method, path, body, headers = {}) {
  return (await send(path, { method, headers, body: JSON.stringify(body) })).json();
}

/**
 * @param {"queries" | "communities" | "users" | "places"} kind
 * @param {string} id
 */
export function pathOf(kind, id) {
  return `v1/${kind}/${encodeURIComponent(id)}`;
}

/**
 * Follows the changes until the stream ends. An EventSource cannot send a token, so the events are split here.
 * @param {(name: string, data: unknown) => void} take
 */
export async function follow(take) {
  const stop = new AbortController();
  let watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
  try {
    const response = await send("v1/changes", { signal: stop.signal });
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let part = await reader?.read(); part && !part.done; part = await reader?.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
      const blocks = (rest + part.value).split("\n\n");
      rest = blocks.pop() ?? "";
      for (const block of blocks) {
        const [, name, data] = /^event: (\w+)\ndata: (.*)$/s.exec(block) ?? [];
        if (name && data) take(name, JSON.parse(data));
      }
    }
  } finally {
    clearTimeout(watchdog);
    stop.abort();
  }
}
