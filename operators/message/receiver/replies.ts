import { rankOf, type Priority } from '../message.js';
import { CONTROL_RANK, GateTurn } from '../send-gate.js';
import type { Transport } from '../transport-options.js';
import { encodedSize } from '../wire/codec.js';
import { TICKS_PER_MS, type AckPacket, type FeedbackPacket, type ProofPacket } from '../wire/packet.js';
import { TURN_SIZE, turnCode, type Turn } from '../wire/turns.js';
import type { Flow } from './flow.js';

/** A sender never draws more than this many times the bytes that it sent. */
const AMPLIFICATION = 3;
const MAX_CREDIT = 4096;
/** An acknowledgement with a session, a long delay and one long run. */
const ACK_WITHOUT_GAPS = 22;
const MAX_WAITING_NOTICES = 64;

type Answer = FeedbackPacket | ProofPacket;

export interface RepliesOptions extends Transport {
  reply: (packet: Answer) => void;
}

/** Sends a receiver's answers through the gate. An acknowledgement is written when its turn comes, so many merge. */
export class Replies {
  readonly #acks = new Map<Flow, Priority>();
  readonly #notices: Answer[] = [];
  readonly #turn: GateTurn;

  constructor(
    private readonly options: RepliesOptions,
    private readonly windowFor: (flow: Flow) => number,
    private readonly turnFor: (flow: Flow) => Turn | undefined,
  ) {
    this.#turn = new GateTurn(options.gate, () => this.#flush());
  }

  earn(flow: Flow, bytes: number): void {
    flow.credit = Math.min(MAX_CREDIT, flow.credit + AMPLIFICATION * bytes);
  }

  acknowledge(flow: Flow, priority: Priority): void {
    const waiting = this.#acks.get(flow);
    if (!waiting || rankOf(priority) < rankOf(waiting)) this.#acks.set(flow, priority);
    this.#flush();
  }

  /** Any answer but an acknowledgement. One that finds no room is dropped: the sender's next packet draws it again. */
  notify(packet: Answer, flow?: Flow): void {
    if (this.#notices.length >= MAX_WAITING_NOTICES || (flow && !spend(flow, packet))) return;
    this.#notices.push(packet);
    this.#flush();
  }

  forget(flow: Flow): void {
    this.#acks.delete(flow);
  }

  stop(): void {
    this.#turn.leave();
  }

  #flush(): void {
    while (this.#acks.size + this.#notices.length > 0 && this.#turn.mayPass(CONTROL_RANK)) this.#sendOne();
  }

  #sendOne(): void {
    for (const [flow, priority] of this.#acks) {
      this.#acks.delete(flow);
      const ack = this.#ackFor(flow, priority);
      if (spend(flow, ack)) this.options.reply(ack);
      return;
    }
    this.options.reply(this.#notices.shift()!);
  }

  #ackFor(flow: Flow, priority: Priority): AckPacket {
    const { address, token, arrivals } = flow;
    const turn = this.turnFor(flow);
    const room = Math.min(flow.credit, this.options.packetRoom(address)) - ACK_WITHOUT_GAPS - (turn ? TURN_SIZE : 0);
    return {
      type: 'ack',
      address,
      priority,
      token,
      session: flow.confirmed ? undefined : flow.session,
      largest: arrivals.largest,
      timestamp: Math.round(arrivals.largestAt * TICKS_PER_MS),
      delay: Math.floor(this.options.scheduler.now() - arrivals.largestAt),
      window: this.windowFor(flow),
      runs: arrivals.report(room),
      hasDictionary: flow.hasDictionary || undefined,
      turn: turn && turnCode(turn),
    };
  }
}

function spend(flow: Flow, packet: Answer): boolean {
  const size = encodedSize(packet);
  if (size > flow.credit) return false;
  flow.credit -= size;
  return true;
}
