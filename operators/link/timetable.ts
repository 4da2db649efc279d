export interface TimetableEntry<T> {
  readonly at: number;
  readonly item: T;
}

interface Slot<T> extends TimetableEntry<T> {
  readonly order: number;
  /** Its place in the heap, or -1 once it has left. */
  index: number;
}

/** Items by time, and those of equal time in the order added: a binary heap. Its owner sets the bound. */
export class Timetable<T> {
  readonly #heap: Slot<T>[] = [];
  #added = 0;

  get size(): number {
    return this.#heap.length;
  }

  /** The earliest time, or `Infinity` when empty. */
  get nextAt(): number {
    return this.#heap[0]?.at ?? Infinity;
  }

  add(at: number, item: T): TimetableEntry<T> {
    const slot: Slot<T> = { at, item, order: this.#added++, index: this.#heap.length };
    this.#heap.push(slot);
    this.#settle(slot, slot.index);
    return slot;
  }

  /** Removes and returns the earliest entry. */
  take(): TimetableEntry<T> | undefined {
    const first = this.#heap[0];
    if (first) this.remove(first);
    return first;
  }

  /** Does nothing if the entry has already left. */
  remove(entry: TimetableEntry<T>): void {
    const slot = entry as Slot<T>;
    if (slot.index < 0) return;
    const last = this.#heap.pop()!;
    if (last !== slot) this.#settle(last, slot.index);
    slot.index = -1;
  }

  /** Puts `slot` where it belongs, starting from the hole at `index`. */
  #settle(slot: Slot<T>, index: number): void {
    const heap = this.#heap;
    while (index > 0 && precedes(slot, heap[(index - 1) >> 1]!)) index = this.#move((index - 1) >> 1, index);
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1]!, heap[child]!)) child++;
      if (!precedes(heap[child]!, slot)) break;
      index = this.#move(child, index);
    }
    heap[index] = slot;
    slot.index = index;
  }

  /** Fills the hole at `to`, and returns the new hole. */
  #move(from: number, to: number): number {
    const slot = (this.#heap[to] = this.#heap[from]!);
    slot.index = to;
    return from;
  }
}

function precedes<T>(a: Slot<T>, b: Slot<T>): boolean {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}
