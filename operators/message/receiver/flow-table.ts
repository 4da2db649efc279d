import { BoundedSet } from '../../core/bounded.js';
import { formatAddress, sameAddress, type Address } from '../../core/datagram.js';
import { randomBelow, type RandomSource } from '../../core/random.js';
import { RESTART_TIME, type DataPacket } from '../wire/packet.js';
import { Flow, type FlowOwner } from './flow.js';

const MAX_FLOWS = 4096;
/** One address cannot fill the table by restarting, or by pretending to. */
const MAX_FLOWS_PER_ADDRESS = 4;
const MAX_RETIRED = 65_536;

/** A receiver's flows, and the sessions that it has forgotten and so must never take assured data from again. */
export class FlowTable {
  readonly #byToken = new Map<number, Flow>();
  readonly #byAddress = new Map<string, Flow[]>();
  /** The flow that takes each session's assured data, at whatever address. */
  readonly #bySession = new Map<number, Flow>();
  /** By session alone, since a sender may come back at another address. */
  readonly #retired = new BoundedSet<number>(MAX_RETIRED);
  /** No session that is unknown now has had a packet accepted since this time. */
  #blankSince: number;

  constructor(
    now: number,
    private readonly random: RandomSource,
    private readonly owner: FlowOwner & { forgotten(flow: Flow): void },
  ) {
    this.#blankSince = now;
  }

  get size(): number {
    return this.#byToken.size;
  }

  all(): Flow[] {
    return [...this.#byToken.values()];
  }

  at(address: Address): readonly Flow[] {
    return this.#byAddress.get(formatAddress(address)) ?? [];
  }

  byToken(token: number, address: Address): Flow | undefined {
    const flow = this.#byToken.get(token);
    return flow && sameAddress(flow.address, address) ? flow : undefined;
  }

  /** The flow that this packet belongs to, if its sender has moved. */
  elsewhere({ type, tag, address }: DataPacket): Flow | undefined {
    const flow = (type === 'data' ? this.#byToken : this.#bySession).get(tag);
    if (!flow || flow.retired || sameAddress(flow.address, address)) return undefined;
    return this.has(flow.session, address) ? undefined : flow;
  }

  has(session: number, address: Address): boolean {
    return this.at(address).some((flow) => flow.session === session);
  }

  move(flow: Flow, address: Address): void {
    const siblings = this.at(address);
    if (siblings.length >= MAX_FLOWS_PER_ADDRESS) this.forget(leastMissed(siblings));
    this.#unlist(flow);
    flow.address = address;
    this.#list(flow);
  }

  /** Since when nothing of this packet's session has been accepted. It may have come from another address before. */
  blankSince({ type, tag }: DataPacket): number {
    const elsewhere = (type === 'data' ? this.#byToken : this.#bySession).get(tag);
    return Math.max(this.#blankSince, elsewhere?.hadAssured ? blankAfter(elsewhere) : -Infinity);
  }

  /** The session's flow, which is made if there is none. */
  bySession(session: number, address: Address, now: number): Flow {
    const siblings = this.at(address);
    const known = siblings.find((flow) => flow.session === session);
    if (known) return known;
    if (siblings.length >= MAX_FLOWS_PER_ADDRESS) this.forget(leastMissed(siblings));
    else if (this.size >= MAX_FLOWS) this.forget(leastMissed(this.#byToken.values()));

    let token = randomBelow(this.random, 2 ** 16);
    while (this.#byToken.has(token)) token = (token + 1) % 2 ** 16;
    const elsewhere = this.#bySession.get(session);
    const retired = elsewhere?.hadAssured === true || this.#retired.has(session);
    const flow = new Flow(address, session, token, now, retired, this.owner);
    if (!elsewhere?.hadAssured) this.#bySession.set(session, flow);
    this.#byToken.set(token, flow);
    this.#list(flow);
    return flow;
  }

  forget(flow: Flow): void {
    this.#byToken.delete(flow.token);
    if (this.#bySession.get(flow.session) === flow) this.#bySession.delete(flow.session);
    this.#unlist(flow);
    if (flow.hadAssured) {
      this.#blankSince = Math.max(this.#blankSince, blankAfter(flow));
      this.#retired.add(flow.session);
    }
    this.owner.forgotten(flow);
  }

  #list(flow: Flow): void {
    this.#byAddress.set(formatAddress(flow.address), [...this.at(flow.address), flow]);
  }

  #unlist(flow: Flow): void {
    const siblings = this.at(flow.address).filter((other) => other !== flow);
    if (siblings.length > 0) this.#byAddress.set(formatAddress(flow.address), siblings);
    else this.#byAddress.delete(formatAddress(flow.address));
  }
}

/** No restart lies between a flow's last packet and the reset, so the gap that senders count on is added here. */
function blankAfter({ heardAt }: Flow): number {
  return heardAt + 2 * RESTART_TIME;
}

/** Senders that have not proved their address go first, so a forged flood does not push out a running transfer. */
function leastMissed(flows: Iterable<Flow>): Flow {
  let least: Flow | undefined;
  for (const flow of flows) {
    if (!least || (flow.confirmed === least.confirmed ? flow.heardAt < least.heardAt : least.confirmed)) least = flow;
  }
  return least!;
}
