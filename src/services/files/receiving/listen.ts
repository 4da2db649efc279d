import { abortable } from '../../../../operators/core/abort.js';
import { ifSlow, unlessSilent } from '../../../../operators/core/silence.js';
import type { Endpoint } from '../endpoints/endpoint.js';
import type { HeldMessage } from './backlog.js';
import { Receiver, type ReceiverOptions } from './receiver.js';
import type { Store } from './store.js';

/** How long a listener that has had its count waits for room for the messages that it holds. */
const WAIT_FOR_ROOM = 30_000;

export interface ListenOptions extends ReceiverOptions {
  signal: AbortSignal;
  /** Milliseconds for which the last receipt is offered to a silent sender, which may have it and be gone. */
  offerFor: number;
  /** The signal has come before the count was reached. */
  interrupted(): void;
  /** The store never took a message whose sender has been told that it arrived, so it must not vanish. */
  unstored(message: HeldMessage): Promise<void>;
}

/** Puts what arrives in the store until the count is reached or the signal aborts, and then closes the endpoint. */
export async function listen(endpoint: Endpoint, store: Store, options: ListenOptions): Promise<void> {
  const { signal, offerFor } = options;
  const { scheduler } = endpoint;
  const receiver = new Receiver(endpoint, store, options);
  const receiving = endpoint.receive((...arrival) => receiver.handle(...arrival), receiver.expect);
  const untilStopped = (work: Promise<unknown>): Promise<unknown> => abortable(work, signal).catch(() => {});
  try {
    await Promise.race([untilStopped(receiver.done), receiving]);
    if (signal.aborted) options.interrupted();
    const { senders, paid } = receiver.owed;
    const activity = (): number => senders.reduce((sum, sender) => sum + (endpoint.activity(sender) ?? 0), 0);
    const offering = unlessSilent(untilStopped(paid), scheduler, offerFor, { activity });
    await ifSlow(offering, scheduler, () => endpoint.options.onEvent({ type: 'awaiting-sender' }));
  } finally {
    await receiver.stop();
    await endpoint.close();
    await receiving.catch(() => {});
    await receiver.caughtUp(signal, Math.min(endpoint.options.timeout, WAIT_FOR_ROOM));
    for (const message of await receiver.end()) await options.unstored(message);
  }
  await receiving;
}
