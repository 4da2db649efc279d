/** How fast all that we pass on is being confirmed, counting only the time in which some of it is under way. */
export class Throughput {
  #flying = 0;
  #at = 0;
  /** Both fade, so they cover about the last `span`. */
  #bytes = 0;
  #time = 0;

  /** @param span Milliseconds to average over. */
  constructor(private readonly span: () => number) {}

  /** So many more bytes are under way, or fewer. */
  charge(bytes: number, now: number): void {
    this.#advance(now);
    this.#flying += bytes;
  }

  confirm(bytes: number, now: number): void {
    this.#advance(now);
    this.#bytes += bytes;
  }

  /** Bit/s, once there has been time to tell. */
  rate(now: number): number | undefined {
    this.#advance(now);
    return this.#time < this.span() / 2 ? undefined : (this.#bytes * 8000) / this.#time;
  }

  #advance(now: number): void {
    const span = this.span();
    const kept = this.#flying > 0 ? Math.exp((this.#at - now) / span) : 1;
    this.#bytes *= kept;
    this.#time = this.#time * kept + span * (1 - kept);
    this.#at = now;
  }
}
