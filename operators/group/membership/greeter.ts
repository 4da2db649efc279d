import { createHmac } from 'node:crypto';
import type { Alarm } from '../../core/clock.js';
import { formatAddress, type Address } from '../../core/datagram.js';
import { aboutUs, type GroupContext } from '../context.js';
import { MAX_GROUP_SIZE } from '../limits.js';
import type { BodyOf } from '../wire/packet.js';

/** Packets in one exchange, and the replies allowed, with two to spare for a member with two addresses. */
const EXCHANGE = 4;
const TURNS = 5;
const TRIES = 4;
/** Beyond two round trips, an exchange that takes this long has stood in a queue. */
const QUICK_EXCHANGE = 300;
const LONGEST_WAIT = 20_000;
const LONGEST_SEARCH_INTERVAL = 300_000;
const FORGET_LOST_AFTER = 86_400_000;

interface Greeting {
  address: Address;
  tries: number;
  answered: boolean;
  sentAt: number;
  dueAt: number;
}

interface Sought {
  address: Address;
  tries: number;
  /** `Infinity` for an address that the user named. */
  until: number;
}

/**
 * Makes contact. Two members exchange cookies, each a keyed hash of the other's address, so each learns that the other
 * receives there and neither keeps anything for a stranger. A forged packet draws one packet of about its own size.
 */
export class Greeter {
  readonly #secret: string;
  readonly #greetings = new Map<string, Greeting>();
  readonly #sought = new Map<string, Sought>();
  readonly #greetTimer: Alarm;
  readonly #searchTimer: Alarm;
  #nextGreetingAt = -Infinity;
  /** How many greetings may be under way. It shrinks when exchanges slow down, as when many join at once. */
  #window = 3;
  #hurriedUntil = -Infinity;
  #quickest = Infinity;
  /** How long first answers have lately taken. */
  #slowness = 0;
  #lostAt: number;

  constructor(private readonly context: GroupContext) {
    this.#secret = [1, 2, 3].map(() => context.random()).join();
    this.#greetTimer = context.timers.create((now) => this.#greetNext(now));
    this.#searchTimer = context.timers.create((now) => this.#search(now));
    this.#lostAt = context.timers.now();
  }

  /** Whether some address has been tried no more than `tries` times, and may still answer. */
  awaits(tries: number): boolean {
    return [...this.#greetings.values()].some((greeting) => greeting.tries <= tries);
  }

  tries(address: Address): boolean {
    const key = formatAddress(address);
    return this.#greetings.has(key) || this.#sought.has(key);
  }

  /**
   * Tries an address a few times.
   * @param rivals How many others may have the same cause to greet at this moment.
   */
  greet(address: Address, rivals = 0): void {
    const key = formatAddress(address);
    if (this.#greetings.has(key) || this.#greetings.size >= MAX_GROUP_SIZE) return;
    const now = this.context.timers.now();
    const { tempo, random } = this.context;
    const dueAt = now + random() * tempo.airTime(tempo.isRadio ? EXCHANGE * rivals : rivals);
    this.#greetings.set(key, { address, tries: 0, answered: false, sentAt: now, dueAt });
    this.#greetTimer.by(Math.max(now, this.#nextGreetingAt));
  }

  /** Lets no greeting wait for another's answer, for a while. They are still paced. */
  hurry(): void {
    this.#hurriedUntil = this.context.timers.now() + LONGEST_WAIT;
    this.#greetTimer.by(Math.max(this.context.timers.now(), this.#nextGreetingAt));
  }

  /** Tries an address now and then while no member is there, which is how a split group merges. */
  seek(address: Address, forEver = false): void {
    const now = this.context.timers.now();
    const key = formatAddress(address);
    const until = forEver ? Infinity : Math.max(now + FORGET_LOST_AFTER, this.#sought.get(key)?.until ?? 0);
    this.#sought.delete(key);
    this.#sought.set(key, { address, tries: 0, until });
    if (this.#sought.size > 2 * MAX_GROUP_SIZE) {
      this.#sought.delete([...this.#sought].find(([, sought]) => sought.until < Infinity)![0]);
    }
    this.#lostAt = now;
    this.#searchTimer.by(now + this.#searchInterval(now));
  }

  /** Stops trying an address, as it has turned out to be our own. */
  forget(address: Address): void {
    this.#greetings.delete(formatAddress(address));
    this.#sought.delete(formatAddress(address));
  }

  /** Begins an exchange, and keeps nothing. */
  challenge(address: Address): void {
    this.#hello(address, TURNS, 0, false);
  }

  proves(hello: BodyOf<'hello'>, address: Address): boolean {
    return hello.echo === this.#cookie(address);
  }

  /** The address, tried more than once by now, whose cookie this hello returns. */
  retried({ echo }: BodyOf<'hello'>): Address | undefined {
    if (echo === 0) return undefined;
    const calls = [...this.#greetings.values(), ...this.#sought.values()];
    return calls.find(({ address, tries }) => tries > 1 && this.#cookie(address) === echo)?.address;
  }

  /** @param listed Whether its sender is now a proven member. */
  answer(hello: BodyOf<'hello'>, address: Address, listed: boolean): void {
    const mutual = listed && hello.listed === 1;
    if (mutual) this.#complete(formatAddress(address));
    else this.#postpone(formatAddress(address));
    // The last packet of an exchange has no turns left.
    if (hello.turns > 0) this.#hello(address, mutual ? 0 : Math.min(hello.turns, TURNS) - 1, hello.cookie, listed);
  }

  #hello(address: Address, turns: number, echo: number, listed: boolean): void {
    const exchange = { turns, listed: Number(listed), cookie: this.#cookie(address), echo };
    this.context.transmitter.unicast(address, { type: 'hello', ...exchange, ...aboutUs(this.context) });
  }

  #cookie(address: Address): number {
    return createHmac('sha256', this.#secret).update(formatAddress(address)).digest().readUInt32BE(0) || 1;
  }

  /** An exchange is under way, whoever began it, and a second would only lengthen the queue. */
  #postpone(key: string): void {
    const greeting = this.#greetings.get(key);
    const now = this.context.timers.now();
    if (!greeting || greeting.answered) return;
    if (greeting.tries > 0) this.#slowness = Math.max(0.75 * this.#slowness, now - greeting.sentAt);
    greeting.answered = true;
    greeting.dueAt = now + this.context.tempo.jitter(this.#wait);
  }

  /** On a shared channel the exchanges of all who are joining stand in one queue. */
  get #wait(): number {
    const { tempo, roster } = this.context;
    const queue = tempo.airTime(EXCHANGE * (roster.size + this.#greetings.size));
    return Math.max(1000, 2.5 * tempo.roundTrip + queue, Math.min(LONGEST_WAIT, 2 * this.#slowness));
  }

  #complete(key: string): void {
    const { timers, tempo } = this.context;
    const greeting = this.#greetings.get(key);
    if (!greeting) return;
    this.#greetings.delete(key);
    this.#greetTimer.by(timers.now());
    if (greeting.tries === 0) return;
    const took = timers.now() - greeting.sentAt;
    if (greeting.tries === 1) this.#quickest = Math.min(this.#quickest, took);
    const quick =
      greeting.tries === 1 && took < Math.min(2 * this.#quickest + 100, QUICK_EXCHANGE + 2 * tempo.roundTrip);
    this.#window = quick ? this.#window + 1 : Math.max(1, this.#window - 1);
  }

  #greetNext(now: number): void {
    const { tempo } = this.context;
    const wait = this.#wait;
    const greetings = [...this.#greetings.values()];
    let room =
      (now < this.#hurriedUntil ? Infinity : this.#window) -
      greetings.filter(({ tries }) => tries === 1 || tries === 2).length;
    for (const greeting of greetings) {
      const { address, tries, dueAt } = greeting;
      if (dueAt <= now && tries === TRIES) {
        this.#greetings.delete(formatAddress(address));
      } else if (tries > 0 || room > 0) {
        if (dueAt <= now && now >= this.#nextGreetingAt) {
          this.challenge(address);
          if (tries === 0) [greeting.sentAt, room] = [now, room - 1];
          greeting.dueAt = now + tempo.jitter(wait * 2 ** greeting.tries++);
          this.#nextGreetingAt = now + tempo.scatter(tempo.airTime(EXCHANGE));
          this.#greetTimer.by(this.#nextGreetingAt);
        }
        this.#greetTimer.by(Math.max(greeting.dueAt, this.#nextGreetingAt));
      }
    }
  }

  #search(now: number): void {
    let next: Sought | undefined;
    for (const [key, sought] of this.#sought) {
      const found = this.context.roster.at(sought.address)?.proven;
      if (now > sought.until || (found && sought.until < Infinity)) this.#sought.delete(key);
      else if (!found && sought.tries + this.context.random() < (next ? next.tries + 0.5 : Infinity)) next = sought;
    }
    if (next) {
      next.tries++;
      this.challenge(next.address);
    }
    if (this.#sought.size > 0) this.#searchTimer.set(now + this.#searchInterval(now));
  }

  /** It grows with the time since the loss, until the whole group makes about two tries a period. */
  #searchInterval(now: number): number {
    const { roster, tempo, random } = this.context;
    const period = tempo.period(roster.size + 1);
    const longest = Math.min(LONGEST_SEARCH_INTERVAL, (period * (roster.size + 1)) / 2);
    return Math.max(period / 2, Math.min(longest, (now - this.#lostAt) / 4)) * (0.5 + random());
  }
}
