import type { GroupContext } from '../context.js';
import type { FailureDetector } from '../membership/failure-detector.js';
import type { Peer } from '../membership/peer.js';
import type { Outgoing } from './outgoing.js';

/** The least silence for which a member that owes a receipt is doubted. */
const SUSPICIOUS_SILENCE = 30_000;

/**
 * Tells a member that is slow to confirm a message from one that never will. The deadline is for silence, so one that is
 * merely quiet is asked.
 */
export function isStalled(context: GroupContext, detector: FailureDetector, message: Outgoing, peer: Peer): boolean {
  const { deadline, tempo, timers, transmitter } = context;
  const now = timers.now();
  const suspicious = Math.max(SUSPICIOUS_SILENCE, 2 * tempo.patience);
  const triedAt = Math.min(message.goneAt, message.thwartedAt);
  const waited = now - Math.max(triedAt, message.repairedAt, message.crowdedAt, peer.progressAt, peer.receiptAt);
  const silence = Math.min(waited, now - peer.heardAt);
  // One that answers has some rounds of repair more, unless it is this machine that keeps the message from it.
  if (silence >= deadline || waited >= deadline + (message.refusal ? 0 : 2 * suspicious)) return true;
  // Its watcher may hear it well, and only the path between the two of us be broken.
  if (silence >= suspicious) detector.doubt(peer);
  else if (Math.min(silence, now - peer.remindedAt) >= deadline / 4) {
    peer.remindedAt = now;
    transmitter.probe(peer);
  }
  return false;
}
