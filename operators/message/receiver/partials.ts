import type { Chunk } from '../wire/packet.js';
import { Assembly } from './assembly.js';
import { CodedAssembly } from './coded-assembly.js';

/** A symbol or a fragment. A fragment's `size` is 0 where it does not tell the message's. */
export type Part = Pick<Chunk, 'type' | 'position' | 'size'> & { data: Uint8Array };

/** Incomplete messages, each of either symbols or fragments. Its owner bounds `count` and `heldBytes`. */
export class Partials<Key, Kind extends Assembly | CodedAssembly = Assembly | CodedAssembly> {
  heldBytes = 0;
  /** In the order of their latest parts. */
  readonly #assemblies = new Map<Key, Assembly | CodedAssembly>();
  #latest: Key | undefined;

  get count(): number {
    return this.#assemblies.size;
  }

  /** The one that has waited longest for its next part. */
  get stalest(): Key | undefined {
    return this.#assemblies.keys().next().value;
  }

  get(key: Key): Kind | undefined {
    return this.#assemblies.get(key) as Kind | undefined;
  }

  /** Gives the message if this part completes it, or says that it contradicts the rest. Either way none is held then. */
  add(key: Key, { type, position, size, data }: Part): Buffer | 'unreadable' | undefined {
    let assembly = this.#assemblies.get(key);
    const before = assembly?.heldBytes ?? 0;
    if (!assembly) {
      assembly = type === 'symbol' ? new CodedAssembly(size, data.length) : new Assembly();
      this.#assemblies.set(key, assembly);
    } else if (key !== this.#latest) {
      this.#assemblies.delete(key);
      this.#assemblies.set(key, assembly);
    }
    this.#latest = key;
    const fits =
      assembly instanceof Assembly
        ? type === 'fragment' &&
          ((position > 0 && size === 0) || assembly.setSize(size)) &&
          assembly.add(position, data)
        : type === 'symbol' && assembly.add(size, position, data);
    const result = fits ? assembly.result : 'unreadable';
    this.heldBytes += assembly.heldBytes - before;
    if (result) this.drop(key);
    return result;
  }

  drop(key: Key): void {
    this.heldBytes -= this.#assemblies.get(key)?.heldBytes ?? 0;
    this.#assemblies.delete(key);
  }
}
