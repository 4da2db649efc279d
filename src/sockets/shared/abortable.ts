import { listenForAbort } from '../../../operators/core/abort.js';
import { checkSignal } from '../../../operators/core/checks.js';
import { AbortError } from '../../../operators/core/errors.js';

export function throwIfAborted(signal: AbortSignal | undefined): void {
  checkSignal(signal);
  if (signal?.aborted) throw new AbortError(signal);
}

/** Calls `handler` when the signal aborts. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, handler: (error: AbortError) => void): () => void {
  if (!signal) return () => {};
  checkSignal(signal);
  return listenForAbort(signal, () => handler(new AbortError(signal)));
}

/** Stops waiting for `work` when the signal aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise<T>((resolve, reject) => {
    if (signal.aborted) reject(new AbortError(signal));
    const stopListening = onAbort(signal, reject);
    work.then(resolve, reject).finally(stopListening).catch(reject);
  });
}
