/** A member of at most one `LinkedQueue`. */
export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** A queue that any member can leave in constant time. Its owner sets the bound. */
export class LinkedQueue<T extends Linked<T>> {
  first: T | undefined;
  last: T | undefined;

  /** Adds an item at the end, or in front of a member. */
  add(item: T, before?: T): void {
    item.next = before;
    item.previous = before ? before.previous : this.last;
    if (item.previous) item.previous.next = item;
    else this.first = item;
    if (before) before.previous = item;
    else this.last = item;
  }

  remove(item: T): void {
    if (item.previous) item.previous.next = item.next;
    else this.first = item.next;
    if (item.next) item.next.previous = item.previous;
    else this.last = item.previous;
    item.previous = item.next = undefined;
  }
}
