import { checkSignal } from './checks.js';
import { AbortError } from './errors.js';

const listeners = new WeakMap<AbortSignal, { handlers: Set<() => void>; dispatch: () => void }>();

/**
 * Calls `handler` when the signal aborts, and returns the function that stops listening. All handlers of a signal share
 * one listener: Node warns of a leak from the eleventh, and one signal may well guard a thousand sends.
 */
export function listenForAbort(signal: AbortSignal, handler: () => void): () => void {
  let entry = listeners.get(signal);
  if (!entry) {
    const handlers = new Set<() => void>();
    // Latest first, so that withdrawing one queued item does not let the next one start.
    const dispatch = (): void => [...handlers].reverse().forEach((each) => handlers.delete(each) && each());
    listeners.set(signal, (entry = { handlers, dispatch }));
  }
  const { handlers, dispatch } = entry;
  if (handlers.size === 0) signal.addEventListener('abort', dispatch, { once: true });
  handlers.add(handler);
  return () => {
    if (handlers.delete(handler) && handlers.size === 0) signal.removeEventListener('abort', dispatch);
  };
}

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
