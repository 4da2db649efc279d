import { BoundedMap } from '../../core/bounded.js';
import { formatAddress, type Address } from '../../core/datagram.js';
import type { RandomSource } from '../../core/random.js';
import { encodedSize } from '../wire/codec.js';
import { drawNonce, isPlainProbe, type ChallengePacket, type DataPacket, type ProofPacket } from '../wire/packet.js';
import { BUFFER_COST } from './assembly.js';
import type { Flow } from './flow.js';

const MAX_MOVES = 256;
const MAX_HELD_BYTES = 4 * 2 ** 20;
/** A sender of best-effort data alone never probes, so after this many challenges it is taken to know none. */
const BEST_EFFORT_CHALLENGES = 8;

/** A packet that waits for the proof of its address. */
interface HeldPacket {
  packet: DataPacket;
  at: number;
}

/** One flow's packets from one address that is not its own. */
export interface Move {
  readonly flow: Flow;
  readonly nonce: number;
  held: HeldPacket[];
  heldBytes: number;
  challenges: number;
  /** No proof will come, so the address is treated as a stranger's. */
  hopeless: boolean;
}

/**
 * Senders that seem to have moved, as behind a NAT. Anyone can write a source address, so as in QUIC (RFC 9000, section
 * 9) a flow follows only once the new address has echoed a random number.
 */
export class Moves {
  readonly #moves = new BoundedMap<string, Move>(MAX_MOVES, (move) => this.giveUp(move));
  #heldBytes = 0;

  constructor(private readonly random: RandomSource) {}

  /** The move that this packet is part of, unless its sender cannot prove one. */
  of(flow: Flow, packet: DataPacket): Move | undefined {
    const move = this.#moves.get(keyOf(flow, packet.address)) ?? this.#begin(flow, packet.address);
    const nothingToLose = packet.type === 'best-effort' && move.held.length === 0 && flow.heldBytes === 0;
    if (isPlainProbe(packet) || (nothingToLose && move.challenges >= BEST_EFFORT_CHALLENGES)) this.giveUp(move);
    return move.hopeless ? undefined : move;
  }

  /** Keeps a copy if there is room, so that the move costs no packet. */
  hold(move: Move, packet: DataPacket, at: number): void {
    const cost = encodedSize(packet) + BUFFER_COST * packet.chunks.length;
    if (this.#heldBytes + cost > MAX_HELD_BYTES) return;
    const chunks = packet.chunks.map((chunk) => ({ ...chunk, data: Buffer.from(new Uint8Array(chunk.data).buffer) }));
    move.held.push({ packet: { ...packet, chunks }, at });
    move.heldBytes += cost;
    this.#heldBytes += cost;
  }

  /** The first packet draws a challenge, and so does each that asks for an answer. */
  challenge(move: Move, { address, priority, type, tag, number, wantsAck }: DataPacket): ChallengePacket | undefined {
    if (move.challenges > 0 && !wantsAck) return undefined;
    move.challenges++;
    return { type: 'challenge', address, priority, bySession: type !== 'data', tag, number, nonce: move.nonce };
  }

  /** The move whose challenge this answers, from the address that was challenged. */
  answeredBy({ address, nonce }: ProofPacket): Move | undefined {
    for (const [key, move] of this.#moves) {
      if (move.nonce === nonce && !move.hopeless && key === keyOf(move.flow, address)) return move;
    }
    return undefined;
  }

  giveUp(move: Move): void {
    move.hopeless = true;
    this.#heldBytes -= move.heldBytes;
    move.heldBytes = 0;
    move.held = [];
  }

  /** The flow has moved, or is forgotten. */
  forget(flow: Flow): void {
    for (const [key, move] of this.#moves) if (move.flow === flow && this.#moves.delete(key)) this.giveUp(move);
  }

  #begin(flow: Flow, address: Address): Move {
    const nonce = drawNonce(this.random);
    const move = { flow, nonce, held: [], heldBytes: 0, challenges: 0, hopeless: false };
    this.#moves.set(keyOf(flow, address), move);
    return move;
  }
}

function keyOf({ token }: Flow, address: Address): string {
  return `${formatAddress(address)} ${token}`;
}
