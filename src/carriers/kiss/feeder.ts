import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../../operators/core/clock.js';
import { Backlog } from '../../../operators/kiss/backlog.js';
import { MAX_KISS_MTU, type KissSettings } from './options.js';

/** Beyond the modem's own backlog, this stops a line that takes nothing from collecting frames. */
const MAX_UNFINISHED_WRITES = 64;

/** A port, as the feeder sees it. */
export interface FrameSource {
  readonly queued: number;
  /** Gives up its oldest packet. `done` is for when the modem has it. */
  take(): { frame: Buffer; done: (error?: Error) => void };
  /** It may choose its next packet now. */
  invite(): void;
}

interface Line {
  readonly absence: Error | undefined;
  readonly unfinishedWrites: number;
  write(frame: Buffer, done: (error?: Error) => void): void;
}

/** Hands frames to a modem no faster than it sends them. Ports take turns, a frame each. */
export class Feeder {
  readonly counts = { framesSent: 0, bytesSent: 0 };

  readonly #scheduler: SchedulerLike;
  readonly #backlog: Backlog;
  readonly #alarm: Alarm;
  /** Those with packets, next turn first. */
  readonly #turns = new Set<FrameSource>();
  /** Those that wait to be invited. */
  readonly #paused = new Set<FrameSource>();
  #feeding = false;

  constructor(
    private readonly modem: Line,
    { link, scheduler }: KissSettings,
  ) {
    this.#scheduler = scheduler;
    this.#backlog = new Backlog({ ...link, mtu: MAX_KISS_MTU });
    this.#alarm = new Alarm(scheduler, () => this.feed());
  }

  get backlog(): number {
    return Math.max(0, this.#backlog.emptyAt - this.#scheduler.now());
  }

  get queuedPackets(): number {
    return [...this.#turns].reduce((sum, { queued }) => sum + queued, 0);
  }

  /** A port chooses its packet at the last moment, unless others are in line and it would never get a place. */
  welcomes(source: FrameSource): boolean {
    return source.queued === 0 && (this.#hasRoom() || this.#turns.size > 0);
  }

  /** The source has a packet. */
  request(source: FrameSource): void {
    this.#turns.add(source);
    this.feed();
  }

  /** Invites the source once it is welcome. */
  pause(source: FrameSource): void {
    this.#paused.add(source);
    this.feed();
  }

  forget(source: FrameSource): void {
    this.#turns.delete(source);
    this.#paused.delete(source);
    this.feed();
  }

  heard(size: number): void {
    this.#backlog.heard(size, this.#scheduler.now());
  }

  feed(): void {
    if (this.#feeding) return;
    this.#feeding = true;
    try {
      for (const source of this.#turns) {
        if (!this.#hasRoom()) break;
        this.#handOver(source);
      }
      for (const source of this.#paused) if (this.welcomes(source) && this.#paused.delete(source)) source.invite();
    } finally {
      this.#feeding = false;
      const isWanted = this.#turns.size + this.#paused.size > 0 && !this.#isStuck();
      this.#alarm.set(isWanted ? this.#backlog.roomAt : Infinity);
    }
  }

  #isStuck(): boolean {
    return this.modem.unfinishedWrites >= MAX_UNFINISHED_WRITES;
  }

  /** Without a modem, packets fail at once, as they do on an interface that is down. Kept, they would go stale. */
  #hasRoom(): boolean {
    return this.modem.absence !== undefined || (!this.#isStuck() && this.#scheduler.now() >= this.#backlog.roomAt);
  }

  #handOver(source: FrameSource): void {
    const { frame, done } = source.take();
    this.#turns.delete(source);
    if (source.queued > 0) this.#turns.add(source);
    if (!this.modem.absence) this.#backlog.add(frame, this.#scheduler.now());
    this.modem.write(frame, (error) => {
      if (!error) this.counts.framesSent++;
      if (!error) this.counts.bytesSent += frame.length;
      done(error);
      this.feed();
    });
  }
}
