/** A Map of at most `limit` entries. A new key takes the place of the oldest. */
export class BoundedMap<K, V> extends Map<K, V> {
  /** @param onEvict Told of an entry that has made way, once it is gone. Not told of `delete` or `clear`. */
  constructor(
    private readonly limit: number,
    private readonly onEvict?: (value: V, key: K) => void,
  ) {
    super();
  }

  /** As in any Map, a key that is there already keeps its place in the order. */
  override set(key: K, value: V): this {
    super.set(key, value);
    if (this.size <= this.limit) return this;
    const [oldestKey, oldest] = this.entries().next().value!;
    this.delete(oldestKey);
    this.onEvict?.(oldest, oldestKey);
    return this;
  }

  /** Sets an entry as the newest, so that the one to go is the least recently used. */
  refresh(key: K, value: V): void {
    this.delete(key);
    this.set(key, value);
  }
}

/** A Set of at most `limit` values. A new one takes the place of the oldest. */
export class BoundedSet<T> extends Set<T> {
  /** @param onEvict Told of a value that has made way, once it is gone. */
  constructor(
    private readonly limit: number,
    private readonly onEvict?: (value: T) => void,
  ) {
    super();
  }

  override add(value: T): this {
    super.add(value);
    if (this.size <= this.limit) return this;
    const oldest = this.values().next().value!;
    this.delete(oldest);
    this.onEvict?.(oldest);
    return this;
  }
}
