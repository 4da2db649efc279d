import type { FullCarrier } from '../carriers/carrier.js';

/**
 * The `bind` and `listen` calls under way on each host. In Python they are over when they return, so a program may bind
 * one socket and send to it from another on the next line. Here that sender waits for them.
 */
const pending = new WeakMap<FullCarrier, Map<Promise<void>, number>>();

export function announceBind(carrier: FullCarrier, port: number, binding: Promise<unknown>): void {
  const binds = pending.get(carrier) ?? new Map<Promise<void>, number>();
  const forget = (): void => void binds.delete(settled);
  const settled = binding.then(forget, forget);
  pending.set(carrier, binds.set(settled, port));
}

/**
 * Resolves when the binds to `port` that were announced so far have settled, or is `undefined` if they already have.
 * Those to other ports are not waited for, since one of them may be looking up a name.
 */
export function earlierBinds(carrier: FullCarrier, port: number): Promise<unknown> | undefined {
  const binds = pending.get(carrier);
  const awaited = binds?.size ? [...binds].filter(([, bound]) => bound === port) : [];
  return awaited.length > 0 ? Promise.all(awaited.map(([settled]) => settled)) : undefined;
}
