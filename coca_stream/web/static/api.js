// Asks the API, at a pace that neither it nor the browser falls behind.

import { showFailure } from "./banner.js";

const PATIENCE = 20_000;
const RETRY = 2000;

const unsettled = new WeakSet(); // the signals of runs that were told to ask again

export const query = (parameters) =>
  new URLSearchParams(
    Object.entries(parameters).filter(([, value]) => value !== null && value !== undefined),
  );

/** Beside the page, wherever a proxy has put that, and without any password that the address bar had. */
export const address = (path, parameters = {}) =>
  new URL(`${path}?${query(parameters)}`, location.origin + location.pathname);

export async function ask(path, parameters, signal) {
  const signals = [AbortSignal.timeout(PATIENCE), signal].filter(Boolean);
  const response = await fetch(address(path, parameters), { signal: AbortSignal.any(signals) });
  const answer = await response.json();
  signal?.throwIfAborted();
  if (!response.ok)
    throw Object.assign(new Error(answer.message), { status: response.status, code: answer.error });
  return answer;
}

/** As `ask`, but where there is no such thing, or not yet, it gives `{ problem }`. */
export async function lookUp(path, parameters, signal) {
  try {
    return await ask(path, parameters, signal);
  } catch (error) {
    if (error.code === "not_yet_known") unsettled.add(signal);
    else if (![400, 404, 410].includes(error.status)) throw error;
    return { problem: error };
  }
}

/**
 * Runs `work(signal)` one at a time, and again after a failure. `soon` is for news: it leaves a gap, a longer one
 * after slow work. `now` is for what the user did: it abandons the run that is under way.
 */
export function paced(gap, work) {
  let running = null;
  let resting = null;
  let again = null;
  let wanted = false;

  async function now() {
    running?.abort();
    [resting, again].forEach(clearTimeout);
    const { signal } = (running = new AbortController());
    const started = performance.now();
    let failure = null;
    wanted = false;
    await work(signal).catch((error) => (failure = error));
    if (signal.aborted) return;
    showFailure(work, failure);
    const rest = failure ? RETRY : Math.max(gap, Math.min((performance.now() - started) / 2, RETRY));
    resting = setTimeout(() => (wanted || failure ? now() : (running = null)), rest);
    if (unsettled.has(signal)) again = setTimeout(soon, RETRY);
  }

  const soon = () => (running ? (wanted = true) : now());
  return { now, soon };
}
