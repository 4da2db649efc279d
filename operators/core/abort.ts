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
