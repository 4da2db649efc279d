import { formatAddress, type Address } from '../core/datagram.js';
import { Fifo } from '../core/fifo.js';
import type { PacketWithTos } from './keyring.js';
import type { Initiation } from './noise.js';
import { MAX_PEERS, type Peer } from './peer-list.js';

/** An answer is welcome for this long after an initiation: the longest delay and jitter that can be set, both ways. */
export const ANSWER_WAIT = 270_000;
const HELD_PER_CALL = 2 ** 20;
const HELD_IN_ALL = 16 * 2 ** 20;
/** What a held packet costs besides its bytes. */
const PACKET_COST = 128;
const MAX_CALLS = 2 * MAX_PEERS;

export interface Offer {
  readonly peer: Peer;
  readonly slot: number;
  readonly initiation: Initiation;
  readonly packet: Buffer;
  readonly madeAt: number;
  /** When its latest copy went. */
  sentAt: number;
}

/** A handshake that we have started with whoever is behind one handle. */
export interface Call {
  readonly handle: Address;
  /** Oldest first. There are several when we do not know which peer is there, or have asked for long. */
  offers: Offer[];
  readonly held: Fifo<{ packet: PacketWithTos; until: number }>;
  heldSize: number;
  tos: number | undefined;
  urgent: boolean;
  /** Whether its next initiation is the first that a message needs, which is not rationed. */
  isFree: boolean;
  /** When it last began anew. */
  begunAt: number;
  tries: number;
  /** How many peers have been tried in turn. */
  guessed: number;
  /** Whether some have yet to be tried for the first time. */
  isSweeping: boolean;
  triedAt: number;
  retryAt: number;
  /** It is retried unasked until then. Later it waits for a packet to cue it. */
  wantedUntil: number;
  /** One initiation that was cued waits for its turn until then. */
  cuedUntil: number;
}

/** The handshakes under way, and the packets that wait for them. */
export class Calls implements Iterable<Call> {
  readonly #calls = new Map<string, Call>();
  #heldSize = 0;

  /** @param holdFor Milliseconds for which a packet waits for a handshake. */
  constructor(readonly holdFor: number) {}

  [Symbol.iterator](): Iterator<Call> {
    return this.#calls.values();
  }

  to(handle: Address, now: number): Call {
    const key = formatAddress(handle);
    let call = this.#calls.get(key);
    if (call) return call;
    if (this.#calls.size >= MAX_CALLS) this.end(this.#calls.values().next().value!.handle);
    const never = -Infinity;
    const times = { retryAt: now, begunAt: never, triedAt: never, wantedUntil: never, cuedUntil: never };
    const turn = { urgent: false, isFree: false, tries: 0, guessed: 0, isSweeping: false };
    call = { handle, offers: [], held: new Fifo(), heldSize: 0, tos: undefined, ...turn, ...times };
    this.#calls.set(key, call);
    return call;
  }

  /** A packet that finds no room is dropped, as a full link would drop it. */
  hold(call: Call, packet: PacketWithTos, now: number): void {
    this.#dropStale(call, now);
    const size = packet.data.length + PACKET_COST;
    if (call.heldSize + size > HELD_PER_CALL || this.#heldSize + size > HELD_IN_ALL) return;
    call.held.push({ packet: { ...packet, data: Buffer.from(packet.data) }, until: now + this.holdFor });
    call.heldSize += size;
    this.#heldSize += size;
  }

  /** Ends a call, and returns the packets that still wait. */
  end(handle: Address, now = -Infinity): PacketWithTos[] {
    const key = formatAddress(handle);
    const call = this.#calls.get(key);
    if (!call) return [];
    this.#calls.delete(key);
    call.wantedUntil = call.cuedUntil = -Infinity;
    this.#heldSize -= call.heldSize;
    return [...call.held].filter(({ until }) => until > now).map(({ packet }) => packet);
  }

  /** Drops what has had its time. */
  expire(now: number): void {
    for (const call of this) {
      this.#dropStale(call, now);
      call.offers = call.offers.filter(({ sentAt }) => now < sentAt + ANSWER_WAIT);
      if (this.deadlineOf(call, now) === Infinity) this.end(call.handle);
    }
  }

  /** When this call next needs attention, or `Infinity` if it is over. */
  deadlineOf(call: Call, now: number): number {
    const times = call.offers.map(({ sentAt }) => sentAt + ANSWER_WAIT);
    const lastsUntil = Math.max(call.wantedUntil, call.cuedUntil);
    if (now < lastsUntil) times.push(lastsUntil);
    if (now < call.wantedUntil && now < call.retryAt) times.push(call.retryAt);
    return Math.min(...times);
  }

  #dropStale(call: Call, now: number): void {
    while (call.held.length > 0 && call.held.peek()!.until <= now) {
      const size = call.held.shift()!.packet.data.length + PACKET_COST;
      call.heldSize -= size;
      this.#heldSize -= size;
    }
  }
}
