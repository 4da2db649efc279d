/** The frame on the air and two more. */
const MOST_FRAMES = 3;
/** Short frames may be more, up to the less of these: three would run out while the host was busy. */
const AHEAD_TIME = 750;
const AHEAD_BYTES = 1024;

/**
 * A modem is a little slower than its rate, and over a long run the difference would pile up in it. So from this far
 * into a run, frames are counted with all that they may cost. A shorter run cannot pile up much, and must not be starved.
 */
const LONG_RUN = 20_000;
/** What HDLC adds: a checksum and two flags. */
const FRAMING_BITS = 32;
/** A modem may end a transmission after this long, and then waits for some slots before it keys up again. */
const LONGEST_BURST = 10_000;
const SLOTS = 200;

/**
 * Reckons what a modem has yet to send, since KISS has no way to ask. Times are in milliseconds.
 *
 * It errs towards the modem being further on than it is, because one that runs dry pays for another key-up.
 */
export class Backlog {
  readonly #msPerBit: number;
  readonly #keyUp: number;
  readonly #ahead: number;
  /** When each frame's air time ends, oldest first. Those that have ended stay while a heard frame may disprove it. */
  #frames: { airTime: number; end: number }[] = [];
  readonly #memory: number;
  #runStart = -Infinity;

  /** @param link.mtu The longest frame that may be heard. */
  constructor({ rate, keyUp, mtu }: { rate: number; keyUp: number; mtu: number }) {
    this.#msPerBit = 1000 / rate;
    this.#keyUp = keyUp;
    this.#ahead = Math.min(AHEAD_TIME, this.#airTime(AHEAD_BYTES));
    this.#memory = this.#airTime(mtu);
  }

  /** When the modem will have sent everything. */
  get emptyAt(): number {
    return this.#frames.at(-1)?.end ?? -Infinity;
  }

  /** From when it may be given another frame. */
  get roomAt(): number {
    const oldest = this.#frames.at(-MOST_FRAMES);
    if (!oldest) return -Infinity;
    let unsent = 0;
    for (let index = this.#frames.length - 1; index >= 0; index--) {
      const { airTime, end } = this.#frames[index]!;
      if (unsent + airTime >= this.#ahead) return Math.min(oldest.end, end - (this.#ahead - unsent));
      unsent += airTime;
    }
    return -Infinity;
  }

  /** The modem has been given a frame. */
  add(frame: Uint8Array, now: number): void {
    const isIdle = this.emptyAt <= now;
    if (isIdle) this.#runStart = now;
    const start = isIdle ? now + this.#keyUp : this.emptyAt;
    const airTime = start - this.#runStart > LONG_RUN ? this.#fullCost(frame) : this.#airTime(frame.length);
    while (this.#frames.length > 0 && this.#frames[0]!.end < now - this.#memory) this.#frames.shift();
    this.#frames.push({ airTime, end: start + airTime });
  }

  /** Another station's frame has just ended. The modem sent nothing meanwhile, and has yet to key up. */
  heard(size: number, now: number): void {
    const since = now - this.#airTime(size);
    let next = now + this.#keyUp;
    this.#frames = this.#frames
      .filter(({ end }) => end > since)
      .map((frame) => {
        const airTime = Math.min(frame.airTime, frame.end - since);
        return { airTime, end: (next += airTime) };
      });
  }

  #airTime(bytes: number): number {
    return bytes * 8 * this.#msPerBit;
  }

  #fullCost(frame: Uint8Array): number {
    const bits = frame.length * 8 + stuffedBits(frame) + FRAMING_BITS;
    return bits * this.#msPerBit * (1 + (this.#keyUp + SLOTS) / LONGEST_BURST);
  }
}

/** HDLC sends the low bit first, and puts a zero after every five ones. */
function stuffedBits(frame: Uint8Array): number {
  let [stuffed, ones] = [0, 0];
  for (const byte of frame) {
    for (let bit = 0; bit < 8; bit++) {
      ones = (byte >> bit) & 1 ? ones + 1 : 0;
      if (ones === 5) [stuffed, ones] = [stuffed + 1, 0];
    }
  }
  return stuffed;
}
