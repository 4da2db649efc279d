import { createHmac, randomBytes } from 'node:crypto';
import type { SchedulerLike } from 'rxjs';
import { TOKEN_SIZE } from '../wire/records.js';

/** A token holds for the rest of the period in which it was issued, and for the next. */
const PERIOD = 600_000;

/** Proof that a peer receives at the address it claims, with no state kept for those who never show one. */
export class Tokens {
  readonly #secret = randomBytes(32);

  constructor(private readonly scheduler: SchedulerLike) {}

  issue(peer: string, periodsAgo = 0): number {
    const period = Math.floor(this.scheduler.now() / PERIOD) - periodsAgo;
    return createHmac('sha256', this.#secret).update(`${period} ${peer}`).digest().readUIntBE(0, TOKEN_SIZE);
  }

  accepts(peer: string, token: number): boolean {
    return token === this.issue(peer) || token === this.issue(peer, 1);
  }
}
