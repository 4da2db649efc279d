import type { CipherFactory, PacketCipher } from './cipher.js';
import type { TransportKeys } from './noise.js';
import { ReplayWindow } from './replay-window.js';
import { COUNTER_LIMIT, COUNTER_SIZE, PACKETS_PER_KEY, SESSION_HEADER_SIZE } from './wire.js';

/** How long keys outlive their time for renewal, which is what lets them work after an outage. */
const SEND_GRACE = 15 * 60_000;
/** Longer, since the two ends start their clocks at different times, and packets take time to arrive. */
export const RECEIVE_GRACE = 20 * 60_000;

export interface SessionTerms {
  keys: TransportKeys;
  /** What our packets start with, and what the peer's do. */
  remoteSlot: number;
  localSlot: number;
  /** By a clock that counts time asleep, so that keys which the peer has erased meanwhile are not sent under. */
  renewAt: number;
  /** In time awake, so that a leap of the clock does not cost the packets that are on their way. */
  expiresAt: number;
}

/** The keys that one handshake gave. Counter 0 is an empty packet that only shows that we have them. */
export class Session {
  readonly localSlot: number;
  readonly expiresAt: number;
  readonly window = new ReplayWindow();

  readonly #sender: PacketCipher;
  readonly #receiver: PacketCipher;
  readonly #remoteSlot: number;
  readonly #renewAt: number;
  #counter = 1;
  #erased = false;

  constructor({ keys, remoteSlot, localSlot, renewAt, expiresAt }: SessionTerms, cipher: CipherFactory) {
    this.#sender = cipher(keys.send);
    this.#receiver = cipher(keys.receive);
    this.#remoteSlot = remoteSlot;
    this.localSlot = localSlot;
    this.#renewAt = renewAt;
    this.expiresAt = expiresAt;
  }

  get isUnused(): boolean {
    return this.#counter === 1 && !this.#erased;
  }

  canSend(now: number): boolean {
    return this.#counter < COUNTER_LIMIT && now < this.#renewAt + SEND_GRACE;
  }

  isDue(now: number): boolean {
    return this.#counter >= PACKETS_PER_KEY || now >= this.#renewAt;
  }

  /** Only while `canSend`. */
  seal(data: Buffer): Buffer {
    return sealNumbered(this.#sender, this.#remoteSlot, this.#counter++, data);
  }

  confirmation(): Buffer {
    return sealNumbered(this.#sender, this.#remoteSlot, 0, Buffer.alloc(0));
  }

  open(counter: number, packet: Buffer): Buffer | undefined {
    return this.#receiver.open(counter, packet, SESSION_HEADER_SIZE);
  }

  erase(): void {
    this.#erased = true;
    this.#sender.erase();
    this.#receiver.erase();
  }
}

/** A packet with one byte for its kind or slot, and then its counter. */
export function sealNumbered(cipher: PacketCipher, first: number, counter: number, data: Buffer): Buffer {
  const packet = cipher.seal(counter, data, SESSION_HEADER_SIZE);
  packet[0] = first;
  packet.writeUIntBE(counter, 1, COUNTER_SIZE);
  return packet;
}
