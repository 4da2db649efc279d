import type { Carrier } from '../carriers/carrier.js';

/**
 * The `bind` and `listen` calls under way on each host. In Python they are over when they return, so a program may bind
 * one socket and send to it from another on the next line. Here that sender waits for them.
 */
const pending = new WeakMap<Carrier, Set<Promise<void>>>();

export function announceBind(carrier: Carrier, binding: Promise<unknown>): void {
  const binds = pending.get(carrier) ?? new Set();
  const forget = (): void => void binds.delete(settled);
  const settled = binding.then(forget, forget);
  pending.set(carrier, binds.add(settled));
}

/** Resolves when the binds announced so far have settled. It is `undefined` if they already have. */
export function earlierBinds(carrier: Carrier): Promise<unknown> | undefined {
  const binds = pending.get(carrier);
  return binds?.size ? Promise.all(binds) : undefined;
}
