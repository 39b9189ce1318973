// Documents from the API, for views to draw from. One that is no longer drawn is forgotten.

import { redraw, redrawIn } from "./state.js";

const RETRY_MS = 3000;
const documents = new Map();

/**
 * What is known so far of /api/PATH: {body, total}, {error, status} or {}. It is fetched, and
 * fetched again every `everyMs` while the page can be seen.
 */
export function fetched(path, everyMs = Infinity) {
  if (!documents.has(path)) documents.set(path, { answer: {}, at: -Infinity });
  const entry = documents.get(path);
  entry.used = true;
  const failed = entry.answer.error && entry.answer.status !== 404;
  const period = entry.at < 0 ? 0 : document.hidden ? Infinity : Math.min(everyMs, failed ? RETRY_MS : Infinity);
  const wait = entry.at + period - performance.now();
  if (wait > 0) redrawIn(wait);
  else if (!entry.loading) load(path, entry);
  return entry.answer;
}

async function load(path, entry) {
  entry.loading = true;
  const response = await fetch(`api/${path}`).catch(() => null);
  const body = await response?.json().catch(() => null);
  if (response?.ok && body) {
    entry.answer = { body, total: Number(response.headers.get("X-Total-Count")) };
  } else if (!entry.answer.body || response?.status === 404) {
    entry.answer = { error: body?.error ?? "The server cannot be reached.", status: response?.status };
  }
  Object.assign(entry, { loading: false, at: performance.now() });
  redraw();
}

export function forgetUnused() {
  for (const [path, entry] of documents) {
    if (!entry.used) documents.delete(path);
    entry.used = false;
  }
}

export const query = (path, parameters) => `${path}?${new URLSearchParams(parameters)}`;

document.addEventListener("visibilitychange", redraw);
