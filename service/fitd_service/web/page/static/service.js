// Calls to the service, and asking again gently.

import { clock } from "./dom.js";

const KEY = "fitd-token";

export const token = {
  get: () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY),
  set: (secret, lasting) => (lasting ? localStorage : sessionStorage).setItem(KEY, secret),
  forget() {
    sessionStorage.removeItem(KEY);
    localStorage.removeItem(KEY);
  },
};

class Refusal extends Error {
  constructor(status, { message, field }) {
    super(message);
    Object.assign(this, { status, field, mayPass: status === 0 || status === 429 || status >= 500 });
  }
}

export async function call(path, { signal, ...request } = {}) {
  const headers = token.get() ? { authorization: `Bearer ${token.get()}` } : {};
  const response = await fetch(path, { ...request, headers, signal }).catch(() => {
    signal?.throwIfAborted();
    throw new Refusal(0, { message: "The service does not answer" });
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  const refusal = new Refusal(response.status, body.error ?? { message: `The service answered ${response.status}` });
  if (response.status === 401) dispatchEvent(new CustomEvent("refused", { detail: refusal }));
  throw refusal;
}

/** The answer, with `due`: the time before which the service asks not to be asked again. */
export async function get(path, signal) {
  const response = await call(path, { signal });
  return { ...(await response.json()), due: Date.now() + 1000 * response.headers.get("refresh-after") };
}

async function pause(milliseconds) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

/**
 * Runs `step` until it returns no more milliseconds to wait. During an outage, what was shown stays, marked as old.
 * `fail` gets the errors that leave nothing to show.
 */
export async function poll(signal, step, fail) {
  let shownAt = null;
  signal.addEventListener("abort", () => showOutage(""));
  while (!signal.aborted) {
    let wait = 3000;
    try {
      wait = await step();
      shownAt = Date.now();
      if (!signal.aborted) showOutage("");
      if (wait == null) return;
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Refusal)) console.error(error);
      if (error.mayPass && shownAt) showOutage(`${error.message}. This is from ${clock(shownAt)}; trying again.`);
      else fail(error);
      if (!error.mayPass) return;
    }
    await pause(wait);
  }
}

function showOutage(text) {
  const outage = document.getElementById("outage");
  if (outage.textContent !== text) outage.textContent = text;
  outage.hidden = !text;
}
