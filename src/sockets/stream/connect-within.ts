import type { SchedulerLike } from 'rxjs';
import { abortable, throwIfAborted } from '../../../operators/core/abort.js';
import type { Address } from '../../../operators/core/datagram.js';
import { unlessSilent } from '../../../operators/core/silence.js';
import { resolveSettings } from '../../config/settings.js';
import { formatDuration } from '../../config/units.js';
import type { StreamConnectOptions } from './options.js';
import { StreamSocket } from './stream-socket.js';

/** A keyed connection takes TCP's handshake and that of TLS, between which nothing shows that the peer is there. */
const KEYED_ROUND_TRIPS = 3;

/**
 * Connects unless the peer is silent for `timeout`. The signal ends only this wait, and leaves the open socket to say
 * its goodbyes.
 *
 * @param silent Makes the error, given the time waited in words.
 */
export async function connectWithin(
  peer: Address,
  { timeout, ...options }: StreamConnectOptions & { timeout: number },
  clock: SchedulerLike,
  silent: (waited: string) => Error,
): Promise<StreamSocket> {
  throwIfAborted(options.signal);
  const limit = timeout * (resolveSettings(options).keyFile ? KEYED_ROUND_TRIPS : 1);
  const giveUp = new AbortController();
  const connecting = StreamSocket.connect(peer, { ...options, signal: giveUp.signal });
  try {
    if (await unlessSilent(abortable(connecting, options.signal), clock, limit)) return await connecting;
    throw silent(formatDuration(limit));
  } catch (error) {
    giveUp.abort();
    throw error;
  }
}
