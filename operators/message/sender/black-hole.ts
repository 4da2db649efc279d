/** At 50% random loss, so many in a row go missing once in 65,000 tries. */
const LOSSES = 16;
/** An outage or a full queue loses many packets, but not one attempt after another. */
const ATTEMPTS = 5;
/** Sizes from which losses are also counted apart, so that the mixed luck of smaller packets does not hide them. */
const FLOORS = [0, 256, 512, 1024, 1280, 2048];

const USUAL_SLOWNESS = 1.25;
const MAX_TRIALS = 24;
/** An MTU seldom lies so close above a size that has passed. */
const NEARLY = 0.95;
/** Where stations collide, a long packet is hit more often than a short one. */
const CONTENDED_TRIALS = 4;

/** Losses since a packet as large has arrived: the smallest size, their number, and in how many attempts. */
interface Run {
  smallest: number;
  losses: number;
  attempts: number;
  attemptFoundAt: number;
}

/** Notices a path that passes small packets and silently drops large ones. */
export class BlackHoleDetector {
  largestArrived = 0;
  /** By floor. */
  readonly #runs = new Map<number, Run>();
  /** The trials that a size has failed, since a packet as large arrived. */
  #failed: { size: number; trials: number; since: number } | undefined;

  arrived(size: number): void {
    if (size > this.largestArrived) this.largestArrived = size;
    if (this.#failed && size >= this.#failed.size) this.#failed = undefined;
    if (this.#runs.size === 0) return;
    for (const [floor, { smallest }] of this.#runs) if (size >= smallest) this.#runs.delete(floor);
  }

  lost(size: number, sentAt: number, now: number): void {
    for (const floor of FLOORS) {
      if (size < floor) return;
      let run = this.#runs.get(floor);
      if (!run) this.#runs.set(floor, (run = { smallest: size, losses: 0, attempts: 0, attemptFoundAt: -Infinity }));
      run.smallest = Math.min(run.smallest, size);
      run.losses++;
      if (sentAt < run.attemptFoundAt) continue;
      run.attempts++;
      run.attemptFoundAt = now;
    }
  }

  hasNearlyPassed(size: number): boolean {
    return this.largestArrived >= NEARLY * size;
  }

  /**
   * A size has failed a trial. Returns whether that settles it. Where many senders keep a queue full, a trial can fail
   * by chance, so it takes more of them the more the round trip exceeds the expected, but no longer than `patience`
   * unless nearly that size has passed.
   */
  convicts(size: number, slowness: number, now: number, patience: number, isContended = false): boolean {
    const failed = (this.#failed ??= { size, trials: 0, since: now });
    if (++failed.trials < CONTENDED_TRIALS && isContended) return false;
    if (
      failed.trials < Math.min((slowness / USUAL_SLOWNESS) ** 4, MAX_TRIALS) &&
      (this.hasNearlyPassed(size) || now - failed.since < patience)
    )
      return false;
    this.#failed = undefined;
    return true;
  }

  /** The smallest size that does not get through, if chance cannot explain that. The count then starts again. */
  verdict(): number | undefined {
    for (const { smallest, losses, attempts } of this.#runs.values()) {
      // A size that has passed before takes more proof: the route may have changed, but a deep fade is likelier.
      const proof = smallest <= this.largestArrived ? 4 : 1;
      if (losses < proof * LOSSES || attempts < proof * ATTEMPTS) continue;
      this.#runs.clear();
      return smallest;
    }
    return undefined;
  }
}
