import type { Peer } from './peer-list.js';
import type { Session } from './session.js';
import { SLOTS } from './wire.js';

/** The newest, the one before it for packets under way, and one more for when both ends start at once. */
const MAX_CONFIRMED = 3;
const MAX_UNCONFIRMED = 4;
const MAX_SPENT = 64;

export interface Entry {
  readonly peer: Peer;
  readonly session: Session;
  /** Until the peer has used the session: the initiation that we answered, and our answer. */
  answered?: { id: string; response: Buffer };
}

interface PeerSessions {
  /** Oldest first. */
  confirmed: Entry[];
  unconfirmed: Entry[];
  /** Initiations that led to a session, so that a replay of one is not even answered. */
  spent: string[];
}

/**
 * Every session, by peer and by slot. A session that we answered for displaces nothing until the peer has used it,
 * because without a shared clock a replayed initiation looks like a new one.
 */
export class SessionTable {
  readonly #byPeer = new Map<Peer, PeerSessions>();
  readonly #bySlot = new Map<number, Entry[]>();
  #nextSlot = 0;

  /** Slots are only a hint, and are shared once there are many sessions. */
  takeSlot(): number {
    return (this.#nextSlot = (this.#nextSlot + 1) % SLOTS);
  }

  /** The sessions that might have made a packet, the latest to have done so first. */
  inSlot(slot: number): readonly Entry[] {
    return this.#bySlot.get(slot) ?? [];
  }

  promote(entry: Entry): void {
    const entries = this.#bySlot.get(entry.session.localSlot)!;
    if (entries[0] !== entry) entries.unshift(...entries.splice(entries.indexOf(entry), 1));
  }

  current(peer: Peer): Session | undefined {
    return this.#byPeer.get(peer)?.confirmed.at(-1)?.session;
  }

  /** Our answer to an initiation, `'spent'` if its session has been used, or `undefined` if it is new. */
  answerTo(peer: Peer, id: string): Buffer | 'spent' | undefined {
    const sessions = this.#byPeer.get(peer);
    if (sessions?.spent.includes(id)) return 'spent';
    return sessions?.unconfirmed.find(({ answered }) => answered!.id === id)?.answered!.response;
  }

  add(entry: Entry): void {
    const sessions = this.#byPeer.get(entry.peer) ?? { confirmed: [], unconfirmed: [], spent: [] };
    this.#byPeer.set(entry.peer, sessions);
    this.#bySlot.set(entry.session.localSlot, [entry, ...this.inSlot(entry.session.localSlot)]);
    if (entry.answered) this.#append(sessions.unconfirmed, entry, MAX_UNCONFIRMED);
    else this.#append(sessions.confirmed, entry, MAX_CONFIRMED);
  }

  confirm(entry: Entry): void {
    const { confirmed, unconfirmed, spent } = this.#byPeer.get(entry.peer)!;
    unconfirmed.splice(unconfirmed.indexOf(entry), 1);
    if (spent.push(entry.answered!.id) > MAX_SPENT) spent.shift();
    entry.answered = undefined;
    this.#append(confirmed, entry, MAX_CONFIRMED);
  }

  /** Erases the sessions whose time is up, and returns when the next one's is. */
  expire(now: number): number {
    let next = Infinity;
    const stays = (entry: Entry): boolean => {
      if (entry.session.expiresAt <= now) this.#erase(entry);
      else next = Math.min(next, entry.session.expiresAt);
      return entry.session.expiresAt > now;
    };
    for (const sessions of this.#byPeer.values()) {
      sessions.confirmed = sessions.confirmed.filter(stays);
      sessions.unconfirmed = sessions.unconfirmed.filter(stays);
    }
    return next;
  }

  remove(peer: Peer): void {
    const sessions = this.#byPeer.get(peer);
    this.#byPeer.delete(peer);
    for (const entry of sessions ? [...sessions.confirmed, ...sessions.unconfirmed] : []) this.#erase(entry);
  }

  #append(entries: Entry[], entry: Entry, limit: number): void {
    if (entries.push(entry) > limit) this.#erase(entries.shift()!);
  }

  #erase(entry: Entry): void {
    const { localSlot } = entry.session;
    entry.session.erase();
    this.#bySlot.set(
      localSlot,
      this.inSlot(localSlot).filter((other) => other !== entry),
    );
  }
}
