import type { GroupContext } from '../context.js';
import { MAX_HELD_BYTES } from '../limits.js';
import type { Peer } from '../membership/peer.js';
import type { GroupPacket } from '../wire/packet.js';
import type { Piece } from '../wire/parcel.js';
import { Intake, type Destination, type Reader } from './intake.js';
import { Underway } from './underway.js';

/** The receiving half of a member: an intake for each origin, within budgets that they share. */
export class Receiver implements Destination {
  readonly underway: Underway;
  readonly #intakes = new Map<Peer, Intake>();

  constructor(
    private readonly context: GroupContext,
    readonly reader: Reader,
  ) {
    const { roster } = context;
    this.underway = new Underway(context);
    roster.changes$.subscribe(({ state }) => {
      if (state !== 'present') this.#forget((origin) => roster.recall(origin.id) !== origin);
    });
  }

  /** Bytes of messages that are incomplete, or wait for their turn. */
  get heldBytes(): number {
    return [...this.#intakes.values()].reduce((sum, { order }) => sum + order.heldBytes, this.underway.heldBytes);
  }

  canHold(size: number): boolean {
    const held = this.heldBytes - this.underway.heldBytes;
    return held === 0 || held + size <= MAX_HELD_BYTES;
  }

  receive(peer: Peer, { body, to }: GroupPacket): void {
    if (body.type !== 'nack') return this.#intakeOf(peer).receive(body, to);
    const origin = this.context.roster.get(body.origin);
    if (origin) this.#intakes.get(origin)?.feedback.overhear(body);
  }

  addPiece(origin: Peer, relay: Peer | undefined, piece: Piece): void {
    const { sequence, attempt } = piece;
    if (this.#intakeOf(origin).addPiece(piece) || !relay || relay === origin) return;
    this.context.transmitter.tell(relay, { type: 'stop', origin: origin.id, sequence, attempt });
  }

  /** The reader has made room. */
  resume(): void {
    for (const intake of this.#intakes.values()) if (intake.order.heldBytes > 0) intake.drain();
  }

  flushReceipts(): void {
    for (const { feedback } of this.#intakes.values()) feedback.flush(false);
  }

  /** Drops the undelivered messages of some origins. */
  discard(chosen: (origin: Peer) => boolean): void {
    for (const [origin, { order }] of this.#intakes) if (chosen(origin)) order.clear();
  }

  clear(): void {
    this.#forget(() => true);
    this.underway.clear();
  }

  #forget(chosen: (origin: Peer) => boolean): void {
    this.discard(chosen);
    for (const origin of this.#intakes.keys()) if (chosen(origin)) this.#intakes.delete(origin);
  }

  #intakeOf(origin: Peer): Intake {
    let intake = this.#intakes.get(origin);
    if (!intake) this.#intakes.set(origin, (intake = new Intake(this.context, origin, this)));
    return intake;
  }
}
