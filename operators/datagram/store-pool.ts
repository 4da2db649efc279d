const SMALLEST_SHIFT = 6;
const MAX_SPARE_BYTES = 2 ** 19;

export const NO_STORE: Buffer = Buffer.alloc(0);

/**
 * Buffers for incomplete datagrams, in powers of two. Each owns its memory, so its length is all that it keeps alive.
 * A few are kept for reuse, as allocating one costs more than handling a fragment.
 */
export class StorePool {
  readonly #spares: Buffer[][] = [];
  #spareBytes = 0;

  take(size: number): Buffer {
    const shift = Math.max(SMALLEST_SHIFT, 32 - Math.clz32(size - 1));
    const spare = this.#spares[shift]?.pop();
    if (!spare) return Buffer.allocUnsafeSlow(1 << shift);
    this.#spareBytes -= spare.length;
    return spare;
  }

  give(store: Buffer): void {
    if (store === NO_STORE || this.#spareBytes + store.length > MAX_SPARE_BYTES) return;
    this.#spareBytes += store.length;
    (this.#spares[31 - Math.clz32(store.length)] ??= []).push(store);
  }
}
