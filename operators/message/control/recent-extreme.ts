/** The largest or the smallest value of the last few rounds. */
export class RecentExtreme {
  #rounds: number[] = [];
  #isOpen = false;

  constructor(
    private readonly length: number,
    private readonly pick: (...values: number[]) => number,
  ) {}

  /** Undefined before the first value. */
  get value(): number | undefined {
    return this.#rounds.length === 0 ? undefined : this.pick(...this.#rounds);
  }

  get isFull(): boolean {
    return this.#rounds.length === this.length;
  }

  add(value: number): void {
    if (this.#isOpen) this.#rounds.push(this.pick(this.#rounds.pop()!, value));
    else if (this.#rounds.push(value) > this.length) this.#rounds.shift();
    this.#isOpen = true;
  }

  /** The next value begins a new round. Rounds with no value do not count. */
  endRound(): void {
    this.#isOpen = false;
  }

  reset(value: number): void {
    this.#rounds = [value];
    this.#isOpen = true;
  }
}
