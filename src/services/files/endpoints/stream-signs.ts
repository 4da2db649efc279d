import type { SchedulerLike } from 'rxjs';
import type { StreamSocket } from '../../../sockets/stream/stream-socket.js';
import { Silence } from '../../../../operators/core/silence.js';

/** Fewer packets than this may all be lost by chance. */
const FEWEST_UNANSWERED = 3;

/**
 * A reading that changes while a caller's data comes, even behind a lost packet, whose repair can take long on a slow
 * link. The caller's kernel answers for a process that has stopped, so acknowledgements do not count.
 */
export function activityOf({ stats: { bytesReceived, transport } }: StreamSocket): number {
  return bytesReceived + (transport?.dataPacketsReceived ?? 0);
}

/** A reading that changes while the peer takes our data or sends its own, where the carrier shows that. */
export function progressOf(stream: StreamSocket): number | undefined {
  const acknowledged = acknowledgedOf(stream);
  return acknowledged === undefined ? undefined : acknowledged + stream.stats.bytesReceived;
}

/** A count that rises as the peer acknowledges, where the carrier shows that. */
export function acknowledgedOf({ stats: { transport } }: StreamSocket): number | undefined {
  return transport?.packetsDelivered ?? transport?.packetsReceived;
}

/**
 * Calls `onGone` when our packets have had no answer for `timeout`. The kernel's own timeout also ends a connection
 * whose peer answers every probe, and only has a slow reader.
 */
export function watchForAnswers(
  stream: StreamSocket,
  scheduler: SchedulerLike,
  timeout: number,
  onGone: () => void,
): void {
  let answered = { sent: 0, received: -1 };
  let unanswered = 0;
  const activity = (): number => {
    const { packetsSent = 0, packetsReceived = 0 } = stream.stats.transport ?? {};
    if (packetsReceived !== answered.received) answered = { sent: packetsSent, received: packetsReceived };
    unanswered = packetsSent - answered.sent;
    return packetsReceived;
  };
  const onSilent = (): void => (unanswered >= FEWEST_UNANSWERED ? onGone() : silence.heard());
  const silence = new Silence(scheduler, timeout, { activity, excused: () => unanswered === 0, onSilent });
  stream.events$.subscribe({ complete: () => silence.stop() });
}
