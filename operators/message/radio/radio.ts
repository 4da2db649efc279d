import type { SchedulerLike } from 'rxjs';
import { SendGate } from '../send-gate.js';
import { Floor } from './floor.js';
import { Modem } from './modem.js';
import { Sightings } from './sightings.js';
import { Timing, type ModemTraits, type RadioOptions } from './timing.js';

/** Another station is reckoned with for this many longest transmissions after it was heard. */
const COMPANY_MEMORY = 3;
const PATIENCE = 4;

/** One station's place on a shared half-duplex channel. Its sender, its receiver and its gate all work on this. */
export class Radio {
  readonly timing: Timing;
  readonly modem: Modem;
  readonly gate: SendGate;
  readonly floor: Floor;
  /** Each sender by its flow, our own messages as the radio itself, and our services' urgent packets as the gate. */
  readonly sightings: Sightings;
  /** Without it, only the time that others take shows that they are there. */
  readonly overheard: ModemTraits['overheard'] | undefined;

  constructor(options: RadioOptions, scheduler: SchedulerLike) {
    this.overheard = options.overheard;
    this.timing = new Timing(options);
    this.modem = new Modem(this.timing, scheduler);
    this.gate = new SendGate({ pacer: this.modem, scheduler });
    this.floor = new Floor(scheduler);
    this.sightings = new Sightings(COMPANY_MEMORY * this.timing.longest);
  }

  /** Milliseconds without progress that prove nothing, as others may have had the channel. */
  get patience(): number {
    return PATIENCE * this.timing.longest;
  }

  /** Whether we have heard from anybody lately, so that there may be more to the channel than our own sending. */
  hasCompany(now: number): boolean {
    return this.sightings.besides(this, now) !== 'alone';
  }

  /** Holds all data back until then, in place of any earlier time. */
  listenUntil(time: number): void {
    this.modem.quietUntil = time;
    this.gate.review();
  }
}
