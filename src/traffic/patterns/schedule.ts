import { createHash } from 'node:crypto';
import { seededRandom } from '../../../operators/core/random.js';
import type { Pattern, Spread } from './pattern.js';

export interface ScheduledMessage {
  /** Milliseconds after the start. */
  due: number;
  size: number;
}

/** A pattern's own seed, so that it draws the same whichever patterns run beside it. */
export function seedOf(pattern: Pattern, seed: number): Buffer {
  return createHash('sha256').update(`${seed} ${pattern.name}`).digest();
}

/** When each message is due. `interval` follows every message, and `burstInterval` every burst as well. */
export function* schedule(pattern: Pattern, seed: number): Generator<ScheduledMessage> {
  const random = seededRandom(seedOf(pattern, seed).readInt32BE());
  const draw = ({ mean, variance }: Spread): number => mean * (1 + variance * (2 * random() - 1));
  let due = 0;
  for (let left = pattern.count; left > 0; due += draw(pattern.burstInterval)) {
    const burst = pattern.burstSize.mean === 0 ? left : Math.max(1, Math.round(draw(pattern.burstSize)));
    for (const end = Math.max(0, left - burst); left > end; left--) {
      yield { due, size: Math.round(draw(pattern.size)) };
      due += draw(pattern.interval);
    }
  }
}
