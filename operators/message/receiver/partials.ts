import { isCompressed, MAX_ENVELOPE_SIZE, serviceOf, unpack, type Envelope } from '../wire/envelope.js';
import type { Chunk, RefusalReason } from '../wire/packet.js';
import { Assembly } from './assembly.js';
import { CodedAssembly } from './coded-assembly.js';

export interface Unpacked extends Envelope {
  data: Buffer;
  /** The message as it came, if that was compressed. */
  packed?: Buffer;
}

/** Which messages a receiver takes. */
export interface Admission {
  readonly maxMessageSize: number;
  readonly runs: (service: number) => boolean;
}

/** The incomplete messages of one sender, by number. Its owner bounds `count` and `heldBytes`. */
export class Partials {
  heldBytes = 0;
  /** In the order of their latest chunks. */
  readonly #assemblies = new Map<number, Assembly | CodedAssembly>();
  #latest = -1;

  constructor(private readonly admission: Admission) {}

  get count(): number {
    return this.#assemblies.size;
  }

  has(id: number): boolean {
    return this.#assemblies.has(id);
  }

  /** The one that has waited longest for its next chunk. */
  get stalest(): number | undefined {
    return this.#assemblies.keys().next().value;
  }

  /** Gives the message if this chunk completes it, or why it cannot be had. Either way it is no longer held. */
  add(chunk: Chunk): Unpacked | RefusalReason | undefined {
    const packed = chunk.type === 'whole' ? Buffer.from(chunk.data) : this.#assemble(chunk);
    if (packed === undefined) return undefined;
    this.drop(chunk.id);
    if (typeof packed === 'string') return packed;
    const message = this.#isUnwanted(packed) ? 'unreadable' : unpack(packed, this.admission.maxMessageSize);
    return typeof message !== 'string' && isCompressed(packed) ? { ...message, packed } : message;
  }

  drop(id: number): void {
    this.heldBytes -= this.#assemblies.get(id)?.heldBytes ?? 0;
    this.#assemblies.delete(id);
  }

  /** To be refused as unreadable, which is what a receiver that knows no such service says. */
  #isUnwanted(packed: Buffer): boolean {
    const service = serviceOf(packed);
    return service > 0 && !this.admission.runs(service);
  }

  #assemble({ type, id, position, size, data }: Chunk): Buffer | RefusalReason | undefined {
    const reach = type === 'symbol' ? size : Math.max(size, position + data.length);
    if (reach > this.admission.maxMessageSize + MAX_ENVELOPE_SIZE) return 'too-large';
    if (position === 0 && this.#isUnwanted(data)) return 'unreadable';

    let assembly = this.#assemblies.get(id);
    const before = assembly?.heldBytes ?? 0;
    if (!assembly) {
      assembly = type === 'symbol' ? new CodedAssembly(size, data.length) : new Assembly();
      this.#assemblies.set(id, assembly);
    } else if (id !== this.#latest) {
      this.#assemblies.delete(id);
      this.#assemblies.set(id, assembly);
    }
    this.#latest = id;
    const fits =
      assembly instanceof Assembly
        ? type === 'fragment' && (position > 0 || assembly.setSize(size)) && assembly.add(position, data)
        : type === 'symbol' && assembly.add(size, position, data);
    const result = fits ? assembly.result : 'unreadable';
    this.heldBytes += assembly.heldBytes - before;
    return result;
  }
}
