import type { Observable } from 'rxjs';
import { BoundedMap } from '../../../../operators/core/bounded.js';
import { formatAddress, sameAddress, type Address } from '../../../../operators/core/datagram.js';

const MAX_MOVES = 256;
const LONGEST_TRAIL = 16;

interface Move {
  from: Address;
  address: Address;
}

/** Where peers have moved to. Messages that came before a move still wait in the queue with the old address. */
export class Moves {
  readonly #next = new BoundedMap<string, Address>(MAX_MOVES);

  constructor(readonly moves$: Observable<Move>) {
    moves$.subscribe(({ from, address }) => this.#next.refresh(formatAddress(from), address));
  }

  /** The later addresses of the peer that was at this one. */
  of(address: Address): Address[] {
    const trail = [address];
    while (trail.length <= LONGEST_TRAIL) {
      const next = this.#next.get(formatAddress(trail.at(-1)!));
      if (!next || trail.some((earlier) => sameAddress(earlier, next))) break;
      trail.push(next);
    }
    return trail.slice(1);
  }

  /**
   * Sends to the address and to each that its peer has moved to, or moves to meanwhile, until one of them succeeds. The
   * first is tried too, since it may belong to another sender by now.
   */
  follow(to: Address, send: (to: Address, signal: AbortSignal) => Promise<void>, signal?: AbortSignal): Promise<void> {
    const over = new AbortController();
    const either = signal ? AbortSignal.any([signal, over.signal]) : over.signal;
    const tried = new Set<string>();
    let failures = 0;
    return new Promise<void>((resolve, reject) => {
      const tryEach = (): void => {
        for (const address of [to, ...this.of(to)].filter((each) => !tried.has(formatAddress(each)))) {
          tried.add(formatAddress(address));
          send(address, either).then(resolve, (error: Error) => ++failures === tried.size && reject(error));
        }
      };
      const following = this.moves$.subscribe(tryEach);
      over.signal.addEventListener('abort', () => following.unsubscribe());
      tryEach();
    }).finally(() => over.abort());
  }
}
