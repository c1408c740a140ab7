import { Waiters } from '#capacity';

/** Resolves after a delay, or at once when the signal aborts. */
export function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Waiters().wait(signal, ms);
}

/**
 * Runs `work` with a controller that also aborts when one of the signals does. `AbortSignal.any` is not used, because
 * on Node 20 it keeps a little memory for each call as long as one of its signals lives.
 */
export async function withAbortController<Result>(
  signals: (AbortSignal | undefined)[],
  work: (controller: AbortController) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  for (const signal of signals) {
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
  }
  try {
    return await work(controller);
  } finally {
    for (const signal of signals) signal?.removeEventListener('abort', abort);
  }
}
