import { Alarm } from '../../operators/core/clock.js';
import type { StreamPort } from '../carriers/stream-port.js';
import { LIMITS } from '../config/units.js';
import type { TlsOptions } from './tls-connection.js';

/** Room for several retransmissions. */
const HANDSHAKE_SILENCE = 120_000;
/** So many round trips come on top. Where the carrier has measured none, the longest is assumed. */
const ROUND_TRIPS = 4;
const LONGEST_ROUND_TRIP = 2 * LIMITS.delay[1];
const LOOK_EVERY = 5_000;

/**
 * Calls `giveUp` once the peer has said nothing for too long. That time starts anew with each byte that arrives, and
 * does not run while TCP is still delivering ours, for which TCP has a limit of its own. Returns the function that stops.
 */
export function watchSilence(port: StreamPort, options: TlsOptions, giveUp: (silence: number) => void): () => void {
  const { scheduler, connectTime, peerTimeout = 0 } = options;
  let silentSince = scheduler.now();
  const heard = (): void => void (silentSince = scheduler.now());
  const alarm = new Alarm(scheduler, () => {
    if (port.unacknowledged?.()) heard();
    const roundTrip = port.info?.()?.roundTripTime || (connectTime ?? LONGEST_ROUND_TRIP);
    const left = silentSince + Math.max(HANDSHAKE_SILENCE, peerTimeout) + ROUND_TRIPS * roundTrip - scheduler.now();
    if (left < 1) giveUp(scheduler.now() - silentSince);
    else alarm.set(scheduler.now() + Math.min(left, LOOK_EVERY));
  });
  alarm.set(silentSince + LOOK_EVERY);
  port.duplex.on('data', heard);
  return () => {
    alarm.cancel();
    port.duplex.off('data', heard);
  };
}
