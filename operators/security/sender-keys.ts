import { randomBytes } from 'node:crypto';
import { KEY_SIZE, secretCopy, type CipherFactory, type PacketCipher } from './cipher.js';
import type { RejectionReason } from './keyring.js';
import { ReplayWindow } from './replay-window.js';
import { sealNumbered } from './session.js';
import { COUNTER_SIZE, PACKETS_PER_KEY, SENDER_KEY_GRANT, SENDER_KEY_MULTICAST } from './wire.js';
import { SESSION_HEADER_SIZE, SESSION_OVERHEAD } from './wire.js';

const ID_SIZE = 4;
const KEY_OFFSET = 1 + ID_SIZE + COUNTER_SIZE;
const GRANT_SIZE = KEY_OFFSET + KEY_SIZE;
const KEY_LIFETIME = 3_600_000;
/** How long a key is accepted once it is out of use. It may have been replaced because a removed peer has it. */
const UNDER_WAY = 120_000;
/** Ids count up, since grants can overtake each other. One that is further off than this comes from a restart. */
const ID_HORIZON = 2 ** 16;
/** A grant from before a restart can arrive for as long as its session is accepted, and a peer's latest three are. */
const REMEMBERED_RUNS = 3;

/** The random key under which one socket sends multicast. Its peers are given it through their sessions. */
export class OwnSenderKey {
  readonly id = randomBytes(ID_SIZE);
  readonly expiresAt: number;
  readonly #key = randomBytes(KEY_SIZE);
  readonly #cipher: PacketCipher;
  #counter = 0;

  constructor(cipher: CipherFactory, now: number, previous?: OwnSenderKey) {
    this.#cipher = cipher(this.#key);
    this.expiresAt = now + KEY_LIFETIME;
    if (previous) this.id.writeUInt32BE((previous.id.readUInt32BE() + 1) >>> 0);
  }

  isDue(now: number): boolean {
    return this.#counter >= PACKETS_PER_KEY || now >= this.expiresAt;
  }

  seal(data: Buffer): Buffer {
    return sealNumbered(this.#cipher, SENDER_KEY_MULTICAST, this.#counter++, data);
  }

  made(packet: Buffer): boolean {
    if (packet.length < SESSION_OVERHEAD) return false;
    return this.#cipher.open(packet.readUIntBE(1, COUNTER_SIZE), packet, SESSION_HEADER_SIZE) !== undefined;
  }

  /** It says where the counter stands, so that a peer that has restarted accepts nothing older. */
  grant(): Buffer {
    const grant = secretCopy(Buffer.of(SENDER_KEY_GRANT), this.id, Buffer.alloc(COUNTER_SIZE), this.#key);
    grant.writeUIntBE(this.#counter, 1 + ID_SIZE, COUNTER_SIZE);
    return grant;
  }

  erase(): void {
    this.#cipher.erase();
  }
}

interface Granted {
  readonly publicKey: string;
  readonly id: number;
  readonly cipher: PacketCipher;
  readonly window: ReplayWindow;
  expiresAt: number;
}

/** The sender keys that peers have given us. A packet does not say whose it is, so the latest to fit is tried first. */
export class GrantedSenderKeys {
  #keys: Granted[] = [];
  /**
   * For each listed peer, the newest id of each of its latest runs, the present one first. An id outlives its key, so
   * that a late grant cannot bring that back with an empty window.
   */
  readonly #newestIds = new Map<string, number[]>();

  constructor(private readonly cipher: CipherFactory) {}

  /** Returns the key's id, for the receipt, or nothing if the grant is malformed. */
  add(publicKey: string, grant: Buffer, now: number): Buffer | undefined {
    if (grant.length !== GRANT_SIZE) return undefined;
    const id = grant.readUInt32BE(1);
    const runs = this.#newestIds.get(publicKey) ?? [];
    const [newest] = runs;
    if (!runs.some((known) => (known - id) >>> 0 < ID_HORIZON)) {
      const others = runs.filter((known) => (id - known) >>> 0 >= ID_HORIZON);
      this.#newestIds.set(publicKey, [id, ...others].slice(0, REMEMBERED_RUNS));
      // Besides the new key, only the one before it stays, for packets under way.
      this.#erase((key) => key.publicKey === publicKey && key.id !== newest);
      const previous = this.#keys.find((key) => key.publicKey === publicKey);
      if (previous) previous.expiresAt = Math.min(previous.expiresAt, now + UNDER_WAY);
      const window = new ReplayWindow(grant.readUIntBE(1 + ID_SIZE, COUNTER_SIZE) - 1);
      const cipher = this.cipher(secretCopy(grant.subarray(KEY_OFFSET)));
      this.#keys.push({ publicKey, id, cipher, window, expiresAt: now + KEY_LIFETIME + UNDER_WAY });
    }
    grant.fill(0, KEY_OFFSET);
    return grant.subarray(1, 1 + ID_SIZE);
  }

  /** Erases the keys whose time is up, and returns when the next one's is. */
  expire(now: number): number {
    this.#erase(({ expiresAt }) => expiresAt <= now);
    return this.#keys.reduce((first, { expiresAt }) => Math.min(first, expiresAt), Infinity);
  }

  open(packet: Buffer): Buffer | RejectionReason {
    if (packet.length < SESSION_OVERHEAD) return 'unauthentic';
    const counter = packet.readUIntBE(1, COUNTER_SIZE);
    for (const [index, key] of this.#keys.entries()) {
      const data = key.cipher.open(counter, packet, SESSION_HEADER_SIZE);
      if (!data) continue;
      if (index > 0) this.#keys.unshift(...this.#keys.splice(index, 1));
      return key.window.accept(counter) ? data : 'repeated';
    }
    return 'unauthentic';
  }

  keepOnly(isListed: (publicKey: string) => boolean): void {
    this.#erase(({ publicKey }) => !isListed(publicKey));
    for (const publicKey of this.#newestIds.keys()) if (!isListed(publicKey)) this.#newestIds.delete(publicKey);
  }

  #erase(goes: (key: Granted) => boolean): void {
    for (const key of this.#keys) if (goes(key)) key.cipher.erase();
    this.#keys = this.#keys.filter((key) => !goes(key));
  }
}
