import { BoundedMap } from '../core/bounded.js';
import type { Route } from './address-book.js';
import type { PacketCipher } from './cipher.js';
import { ReplayWindow } from './replay-window.js';
import { FLOW_NAME_SIZE } from './wire.js';

export const MAX_FLOWS = 4096;
const MAX_RETIRED_FLOWS = 131_072;

export interface IncomingFlow {
  readonly name: Buffer;
  readonly window: ReplayWindow;
  /** Under the key that last opened one of its packets. */
  cipher: PacketCipher | undefined;
  /** Absent for multicast. */
  route: Route | undefined;
  /** Whether we were sending to its first source before it appeared. */
  expected: boolean;
}

/**
 * The flows that authentic packets have come in. The one that has been quiet longest makes room for a new one, and is
 * retired to a single number, so that its packets still cannot be repeated.
 */
export class IncomingFlows {
  readonly #flows: BoundedMap<string, IncomingFlow>;
  readonly #retired = new BoundedMap<string, number>(MAX_RETIRED_FLOWS);
  #last: IncomingFlow | undefined;

  constructor(onRetire: (flow: IncomingFlow) => void, limit = MAX_FLOWS) {
    this.#flows = new BoundedMap(limit, (flow, key) => {
      flow.cipher?.erase();
      this.#retired.set(key, flow.window.newest);
      onRetire(flow);
    });
  }

  get all(): Iterable<IncomingFlow> {
    return this.#flows.values();
  }

  find(packet: Buffer): IncomingFlow | undefined {
    if (this.#last && startsWith(packet, this.#last.name)) return this.#last;
    return this.#flows.get(keyOf(packet));
  }

  /** A flow for this packet, which is not kept until it is passed to `use`. */
  create(packet: Buffer): IncomingFlow {
    const name = Buffer.alloc(FLOW_NAME_SIZE);
    packet.copy(name);
    const window = new ReplayWindow(this.#retired.get(keyOf(packet)));
    return { name, window, cipher: undefined, route: undefined, expected: false };
  }

  /** Keeps the flow, as the most recently used. */
  use(flow: IncomingFlow): void {
    if (flow === this.#last) return;
    const key = keyOf(flow.name);
    if (!this.#flows.delete(key)) this.#retired.delete(key);
    this.#flows.set(key, flow);
    this.#last = flow;
  }
}

function keyOf(packet: Buffer): string {
  return packet.toString('latin1', 0, FLOW_NAME_SIZE);
}

/** For 13 bytes, a loop is several times faster than the call to `Buffer#compare`. */
function startsWith(packet: Buffer, name: Buffer): boolean {
  for (let index = 0; index < FLOW_NAME_SIZE; index++) if (packet[index] !== name[index]) return false;
  return true;
}
