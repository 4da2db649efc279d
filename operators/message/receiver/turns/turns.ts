import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../../core/clock.js';
import { rankOf } from '../../message.js';
import type { Radio } from '../../radio/radio.js';
import { ACCESS, SLOT } from '../../radio/timing.js';
import type { DataPacket } from '../../wire/packet.js';
import { burstEndOf, isProbe, mostDemanding, type BurstEnd, type Turn } from '../../wire/turns.js';
import { Guest } from './guest.js';
import { ListeningPause } from './listening-pause.js';

/** How often a sender is offered a turn that it does not take. */
const OFFERS = 3;
/** A wait is stated generously, since a sender that outwaits it calls into another's turn. */
const WAIT_MARGIN = 1.5;
/** In company, the answer to a call lets the next caller go first. One that joins a transmission waits only for repeats. */
const HUSH = { idle: 2.5 * SLOT, keyed: SLOT };
/** What a request without a mark stands for. */
const PLAIN_END: BurstEnd = { more: undefined, isCall: false, gap: 0 };

/**
 * The receiver's part on a half-duplex channel. It answers each burst once, after the gap that the sender asked for,
 * and gives the channel to one sender at a time, so that those who cannot hear each other do not collide.
 */
export class Turns<Flow> {
  readonly #guests = new Map<Flow, Guest<Flow>>();
  readonly #pause: ListeningPause;
  /** For the end of the speaker's gap, or of our patience with it. */
  readonly #alarm: Alarm;

  constructor(
    private readonly radio: Radio,
    private readonly scheduler: SchedulerLike,
    private readonly answer: (flow: Flow) => void,
  ) {
    this.#pause = new ListeningPause(radio, scheduler);
    this.#alarm = new Alarm(scheduler, () => this.#onAlarm());
  }

  /**
   * Takes a new packet, before which `missing` were lost in a row. Returns whether to answer it now, or nothing if its
   * sender knows no bursts.
   */
  heard(flow: Flow, packet: DataPacket, missing: number): boolean | undefined {
    const mark = burstEndOf(packet);
    const guest = this.#guests.get(flow) ?? (mark && this.#admit(flow));
    this.radio.sightings.add(flow, packet.priority, this.scheduler.now());
    const isDue = guest && this.#take(guest, packet, mark ?? (packet.wantsAck ? PLAIN_END : undefined), missing);
    this.#mindSpeaker(guest);
    // A long call has its mark at the end.
    return isDue ?? (packet.type === 'opening' ? packet.wantsAck : undefined);
  }

  /** What an acknowledgement tells the sender, if that knows turns. */
  tell(flow: Flow): Turn | undefined {
    const guest = this.#guests.get(flow);
    return guest && (guest.told = this.#turnOf(guest));
  }

  forget(flow: Flow): void {
    const guest = this.#guests.get(flow);
    this.#guests.delete(flow);
    if (guest) this.radio.floor.leave(guest);
  }

  stop(): void {
    this.#alarm.cancel();
    this.#pause.stop();
  }

  get #speaker(): Guest<Flow> | undefined {
    const { guest } = this.radio.floor;
    return guest instanceof Guest ? (guest as Guest<Flow>) : undefined;
  }

  #admit(flow: Flow): Guest<Flow> {
    const guest: Guest<Flow> = new Guest(flow, () => this.#offer(guest));
    this.#guests.set(flow, guest);
    return guest;
  }

  #take(guest: Guest<Flow>, packet: DataPacket, end: BurstEnd | undefined, missing: number): boolean {
    const { floor, sightings } = this.radio;
    const now = this.scheduler.now();
    const wasSpeaking = guest.spokeAt !== undefined;
    if (!floor.guest && (!end || end.gap > 0)) floor.seize(guest);
    if (!isProbe(packet)) guest.spokeAt ??= now;
    guest.offersLeft = OFFERS;
    guest.heardAt = now;
    guest.hasHoles ||= missing > 0 && packet.type !== 'best-effort' && guest.spokeAt !== undefined;
    if (end?.isCall) this.#onCall(guest, packet, end, missing);
    else if (wasSpeaking && this.#pause.burstLost(missing)) sightings.add(this.#pause, 'normal', now);
    if (!end) return false;
    const isDue = this.#onEnd(guest, packet, end);
    this.#pause.heard(guest);
    return isDue;
  }

  #onCall(guest: Guest<Flow>, { priority }: DataPacket, { isLong, more }: BurstEnd, missing: number): void {
    const { sightings, modem } = this.radio;
    const now = this.scheduler.now();
    if (sightings.besides(guest.flow, now) === 'alone') {
      if (isLong && !guest.told) this.#pause.callLost(missing);
    } else if ((more || this.#guests.size > 1) && priority !== 'urgent' && now >= modem.hushedUntil)
      modem.hushedUntil = now + (now >= modem.freeAt ? HUSH.idle : HUSH.keyed);
  }

  /** Returns whether to answer now. */
  #onEnd(guest: Guest<Flow>, { priority, wantsAck }: DataPacket, end: BurstEnd): boolean {
    const hasFloor = guest === this.#speaker;
    // It does not know yet that it has repairs to send. They are short, so it keeps the turn for them.
    const staysToRepair = !end.more && guest.hasHoles && hasFloor && !this.#pause.isDue;
    if (staysToRepair || this.#asksAgain(guest, end)) {
      [guest.spokeAt, guest.hasHoles] = [undefined, false];
      return true;
    }
    guest.more = end.more ?? (guest.hasHoles ? priority : undefined);
    guest.isOver = hasFloor && end.gap > 0;
    if (guest.isOver) this.#alarm.set(this.scheduler.now() + end.gap);
    else this.#endTurn(guest);
    return wantsAck && !guest.isOver;
  }

  /** Whether it has missed the answer that gave it this turn, or its place in the line. */
  #asksAgain(guest: Guest<Flow>, { more, isCall }: BurstEnd): boolean {
    if (!more) return false;
    if (guest === this.#speaker) return guest.mayGo && (isCall || guest.spokeAt === undefined);
    return rankOf(more) === guest.rank && this.radio.floor.turnsBefore(guest) !== undefined;
  }

  /** Somebody is on the air, so a gap has served, or else the speaker is given longer and hears of any new company. */
  #mindSpeaker(heard: Guest<Flow> | undefined): void {
    const speaker = this.#speaker;
    if (speaker && this.#isDone(speaker, speaker === heard)) this.#onAlarm();
    if (!speaker || speaker !== this.#speaker || speaker.isOver) return;
    this.#await(speaker);
    const known = speaker.told?.company;
    if (speaker.mayGo && mostDemanding(known!, this.#turnOf(speaker).company) !== known) this.answer(speaker.flow);
  }

  /** Neither others' packets nor its own may prolong a turn for ever. */
  #isDone(speaker: Guest<Flow>, wasHeard: boolean): boolean {
    const { floor, timing, patience } = this.radio;
    const now = this.scheduler.now();
    const heldSince = (speaker.heldSince ??= now);
    if (wasHeard) return floor.isWanted && now - heldSince > patience;
    return speaker.isOver || now - Math.max(heldSince, speaker.heardAt) > timing.longest;
  }

  #endTurn(guest: Guest<Flow>): void {
    const { floor } = this.radio;
    guest.endTurn();
    this.#pause.follow(guest);
    if (!guest.more) return floor.leave(guest);
    guest.rank = rankOf(guest.more);
    floor.pass(guest);
  }

  #offer(guest: Guest<Flow>): void {
    if (!guest.mayGo && guest.spokeAt === undefined) this.answer(guest.flow);
    if (!guest.isOver) this.#await(guest);
  }

  /** A guest that has begun keeps its whole turn through a fade, as it may well be on the air still. */
  #await({ spokeAt = -Infinity }: Guest<Flow>): void {
    const { timing, modem } = this.radio;
    const from = Math.max(this.scheduler.now(), modem.freeAt, spokeAt + timing.longest);
    this.#alarm.set(from + ACCESS + SLOT + timing.keyUp + 2 * (timing.packet + timing.delay));
  }

  #onAlarm(): void {
    const speaker = this.#speaker;
    if (!speaker) return;
    const { isOver } = speaker;
    if (!isOver && --speaker.offersLeft <= 0) speaker.more = undefined;
    this.#endTurn(speaker);
    if (isOver) this.answer(speaker.flow);
  }

  #turnOf(guest: Guest<Flow>): Turn {
    const { floor, timing, sightings } = this.radio;
    const company = sightings.besides(guest.flow, this.scheduler.now());
    const turns = floor.holds(guest) ? 0 : floor.turnsBefore(guest);
    return { company, wait: turns && WAIT_MARGIN * turns * (timing.longest + timing.packet + timing.turnaround) };
  }
}
