/** The largest value of the last few rounds. */
export class RecentMaximum {
  /** 0 before the first value. */
  value = 0;
  #rounds: number[] = [];
  #isOpen = false;

  constructor(private readonly length: number) {}

  add(value: number): void {
    if (this.#isOpen) this.#rounds.push(Math.max(this.#rounds.pop()!, value));
    else if (this.#rounds.push(value) > this.length) this.#rounds.shift();
    this.value = this.#isOpen ? Math.max(this.value, value) : Math.max(...this.#rounds);
    this.#isOpen = true;
  }

  /** The next value begins a new round. Rounds with no value do not count. */
  endRound(): void {
    this.#isOpen = false;
  }

  lowerTo(limit: number): void {
    this.#rounds = this.#rounds.map((value) => Math.min(value, limit));
    this.value = Math.min(this.value, limit);
  }

  reset(value: number): void {
    this.#rounds = [value];
    this.value = value;
    this.#isOpen = true;
  }
}
