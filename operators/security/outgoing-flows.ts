import { createHash, randomBytes } from 'node:crypto';
import { BoundedMap } from '../core/bounded.js';
import { formatAddress, sameAddress, type Address, type Framing } from '../core/datagram.js';
import type { PacketCipher } from './cipher.js';
import {
  COUNTER_SIZE,
  DESTINATION_MARK_OFFSET,
  FLOW_NAME_SIZE,
  KEYED_HEADER_SIZE,
  KEYED_MULTICAST,
  KEYED_UNICAST,
  SOCKET_ID_SIZE,
} from './wire.js';

const MAX_DESTINATIONS = 4096;

interface Flow {
  readonly destination: Address;
  readonly name: Buffer;
  cipher: PacketCipher | undefined;
  counter: number;
}

/** Sixteen bits that tell packets for different destinations apart, even where NAT has rewritten the address. */
export function markOf(destination: Address): number {
  return createHash('sha256').update(formatAddress(destination)).digest().readUInt16BE();
}

/** In place of that, a multicast flow hints at who sends it, so that a listener knows whom to greet at its source. */
export function senderMarkOf(name: Buffer, fingerprint: Buffer): number {
  return createHash('sha256')
    .update(name.subarray(0, DESTINATION_MARK_OFFSET))
    .update(fingerprint)
    .digest()
    .readUInt16BE();
}

/** Seals under a network key. Each destination has a flow with a name, a key and a counter of its own. */
export class OutgoingFlows {
  // Never from an injected source: two runs with one seed would repeat nonces.
  readonly #socketId = randomBytes(SOCKET_ID_SIZE);
  #nextNumber = randomBytes(4).readUInt32BE();
  readonly #flows = new BoundedMap<string, Flow>(MAX_DESTINATIONS, (flow) => flow.cipher?.erase());
  #last: Flow | undefined;
  #named = 0;

  constructor(
    private readonly cipherFor: (name: Buffer) => PacketCipher,
    private readonly packetsPerKey: number,
    private readonly framing: Framing,
    private readonly sender?: Buffer,
  ) {}

  seal(data: Buffer, destination: Address): Buffer {
    let flow = this.#last;
    if (!flow || !sameAddress(flow.destination, destination) || flow.counter >= this.packetsPerKey) {
      flow = this.#last = this.#find(destination);
    }
    const counter = flow.counter++;
    const packet = (flow.cipher ??= this.cipherFor(flow.name)).seal(counter, data, KEYED_HEADER_SIZE);
    packet.set(flow.name);
    packet.writeUIntBE(counter, FLOW_NAME_SIZE, COUNTER_SIZE);
    return packet;
  }

  has(destination: Address): boolean {
    return this.#flows.has(formatAddress(destination));
  }

  isOurs(packet: Buffer): boolean {
    return this.#socketId.compare(packet, 1, 1 + SOCKET_ID_SIZE) === 0;
  }

  get all(): Iterable<Flow> {
    return this.#flows.values();
  }

  #find(destination: Address): Flow {
    const key = formatAddress(destination);
    let flow = this.#flows.get(key);
    if (!flow || flow.counter >= this.packetsPerKey) {
      flow?.cipher?.erase();
      flow = { destination: [...destination], name: this.#newName(destination), cipher: undefined, counter: 0 };
    }
    this.#flows.refresh(key, flow);
    return flow;
  }

  #newName(destination: Address): Buffer {
    const name = Buffer.alloc(FLOW_NAME_SIZE);
    name[0] = this.framing.isMulticast(destination[0]) ? KEYED_MULTICAST : KEYED_UNICAST;
    name.set(this.#socketId, 1);
    name.writeUInt32BE(this.#nextNumber, 1 + SOCKET_ID_SIZE);
    const mark = this.sender && name[0] === KEYED_MULTICAST ? senderMarkOf(name, this.sender) : markOf(destination);
    name.writeUInt16BE(mark, DESTINATION_MARK_OFFSET);
    this.#nextNumber = (this.#nextNumber + 1) >>> 0;
    if (++this.#named % 2 ** 32 === 0) randomBytes(SOCKET_ID_SIZE).copy(this.#socketId);
    return name;
  }
}
