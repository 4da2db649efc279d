import type { SchedulerLike } from 'rxjs';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import type { Rejection, RejectionReason } from '../../operators/security/keyring.js';

/** The least time between two events with the same reason. */
const REPORT_INTERVAL = 10_000;

/** Packets, or for streams connections, that were dropped, by reason. */
export type SecurityStats = Record<RejectionReason, number>;

export interface AuthenticationEvent {
  type: 'authentication-failed';
  reason: 'unauthentic' | 'unlisted';
  /** Where the latest claimed to come from, which proves nothing. */
  address: Address;
  /** How many since the last event with this reason. */
  count: number;
  message: string;
}

const EXPLANATIONS = {
  unauthentic: 'failed authentication: the keys may differ, or the sender has none',
  unlisted: 'came from an identity that is not listed: the keys may differ from those in the list of peers',
};

/** Counts what is rejected, and reports at a bounded rate what may be a mistake in the keys. It keeps no addresses. */
export class RejectionLog {
  readonly #counts: SecurityStats = { unauthentic: 0, unlisted: 0, repeated: 0, misdirected: 0 };
  readonly #reports = { unauthentic: { at: -Infinity, count: 0 }, unlisted: { at: -Infinity, count: 0 } };

  constructor(
    private readonly scheduler: SchedulerLike,
    private readonly emit: (event: AuthenticationEvent) => void,
    private readonly noun: 'packet' | 'connection' = 'packet',
  ) {}

  get stats(): SecurityStats {
    return { ...this.#counts };
  }

  readonly add = ({ reason, address }: Rejection, evidence?: string): void => {
    const total = ++this.#counts[reason];
    if (reason !== 'unauthentic' && reason !== 'unlisted') return;
    const now = this.scheduler.now();
    const last = this.#reports[reason];
    if (now - last.at < REPORT_INTERVAL) return;
    this.#reports[reason] = { at: now, count: total };
    const message = `a ${this.noun} from ${formatAddress(address)} ${EXPLANATIONS[reason]}${evidence ? ` (${evidence})` : ''}`;
    this.emit({ type: 'authentication-failed', reason, address, count: total - last.count, message });
  };
}
