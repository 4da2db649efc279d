import { formatAddress, type Address } from '../core/datagram.js';
import { Fifo } from '../core/fifo.js';
import type { PacketWithTos } from './keyring.js';
import type { Initiation } from './noise.js';
import { MAX_PEERS, type Peer } from './peer-list.js';

/** A packet waits this long for a handshake. After that it is stale, and its protocol has taken it for lost. */
export const HOLD_TIME = 20_000;
const HELD_PER_CALL = 2 ** 20;
const HELD_IN_ALL = 16 * 2 ** 20;
/** What a held packet costs besides its bytes. */
const PACKET_COST = 128;
const MAX_CALLS = 2 * MAX_PEERS;
/** An initiation is repeated unchanged for this long, so that a late answer to any copy of it serves. */
const CALL_LIFETIME = 120_000;

export interface Offer {
  readonly slot: number;
  readonly initiation: Initiation;
  readonly packet: Buffer;
  /** Absent once it has been repeated, when an answer no longer measures the round trip. */
  sentAt: number | undefined;
}

/** A handshake that we have started with whoever is behind one handle. */
export interface Call {
  readonly handle: Address;
  /** Oldest first. There are several when we do not know which peer is there. */
  readonly offers: Map<Peer, Offer>;
  readonly held: Fifo<{ packet: PacketWithTos; until: number }>;
  heldSize: number;
  tos: number | undefined;
  tries: number;
  /** How many peers have been tried in turn. */
  guessed: number;
  retryAt: number;
  /** It is retried unasked until then. Later it waits for a packet to cue it. */
  wantedUntil: number;
  endsAt: number;
}

/** The handshakes under way, and the packets that wait for them. */
export class Calls implements Iterable<Call> {
  readonly #calls = new Map<string, Call>();
  #heldSize = 0;

  [Symbol.iterator](): Iterator<Call> {
    return this.#calls.values();
  }

  to(handle: Address, now: number): Call {
    const key = formatAddress(handle);
    let call = this.#calls.get(key);
    if (call) return call;
    if (this.#calls.size >= MAX_CALLS) this.end(this.#calls.values().next().value!.handle);
    const times = { retryAt: now, wantedUntil: -Infinity, endsAt: now + CALL_LIFETIME };
    call = { handle, offers: new Map(), held: new Fifo(), heldSize: 0, tos: undefined, tries: 0, guessed: 0, ...times };
    this.#calls.set(key, call);
    return call;
  }

  /** A packet that finds no room is dropped, as a full link would drop it. */
  hold(call: Call, packet: PacketWithTos, now: number): void {
    this.#dropStale(call, now);
    const size = packet.data.length + PACKET_COST;
    if (call.heldSize + size > HELD_PER_CALL || this.#heldSize + size > HELD_IN_ALL) return;
    call.held.push({ packet: { ...packet, data: Buffer.from(packet.data) }, until: now + HOLD_TIME });
    call.heldSize += size;
    this.#heldSize += size;
  }

  /** Ends a call, and returns the packets that still wait. */
  end(handle: Address, now = -Infinity): PacketWithTos[] {
    const key = formatAddress(handle);
    const call = this.#calls.get(key);
    if (!call) return [];
    this.#calls.delete(key);
    this.#heldSize -= call.heldSize;
    return [...call.held].filter(({ until }) => until > now).map(({ packet }) => packet);
  }

  /** Drops what has had its time. */
  expire(now: number): void {
    for (const call of this) {
      this.#dropStale(call, now);
      if (now < call.endsAt) continue;
      call.offers.clear();
      call.endsAt = now + CALL_LIFETIME;
      if (now >= call.wantedUntil) this.end(call.handle);
    }
  }

  /** When this call next needs attention. */
  deadlineOf(call: Call, now: number): number {
    return now < call.wantedUntil ? Math.min(call.endsAt, call.retryAt, call.wantedUntil) : call.endsAt;
  }

  #dropStale(call: Call, now: number): void {
    while (call.held.length > 0 && call.held.peek()!.until <= now) {
      const size = call.held.shift()!.packet.data.length + PACKET_COST;
      call.heldSize -= size;
      this.#heldSize -= size;
    }
  }
}
