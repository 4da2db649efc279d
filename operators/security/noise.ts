import { createHash } from 'node:crypto';
import { gcmOpen, gcmSeal, hmac, KEY_SIZE, TAG_SIZE } from './cipher.js';
import { agree, keyPairOf, type KeyPair } from './curves.js';

/*
 * The IK pattern of the Noise Protocol Framework, revision 34. Names follow its section 5.
 *
 *   <- s
 *   ...
 *   -> e, es, s, ss
 *   <- e, ee, se
 */
const PROTOCOL_NAME = 'Noise_IK_25519_AESGCM_SHA256';
const EMPTY = Buffer.alloc(0);
const SEALED_KEY_END = 2 * KEY_SIZE + TAG_SIZE;

/** What each message adds to its payload. */
export const FIRST_MESSAGE_OVERHEAD = SEALED_KEY_END + TAG_SIZE;
export const SECOND_MESSAGE_OVERHEAD = KEY_SIZE + TAG_SIZE;

export interface TransportKeys {
  send: Buffer;
  receive: Buffer;
  handshakeHash: Buffer;
}

class SymmetricState {
  #chainingKey: Buffer;
  #hash: Buffer;
  #key: Buffer | undefined;

  constructor(chainingKey: Buffer, hash: Buffer) {
    this.#chainingKey = chainingKey;
    this.#hash = hash;
  }

  static initialize(prologue: Buffer, responderKey: Buffer): SymmetricState {
    const name = Buffer.alloc(KEY_SIZE);
    name.write(PROTOCOL_NAME);
    return new SymmetricState(name, name).mixHash(prologue).mixHash(responderKey);
  }

  /** A state to read a message with, so that a forged one leaves this one as it was. */
  fork(): SymmetricState {
    return new SymmetricState(this.#chainingKey, this.#hash);
  }

  mixHash(data: Buffer): this {
    this.#hash = createHash('sha256').update(this.#hash).update(data).digest();
    return this;
  }

  /** MixKey(DH(ours, theirs)). False if `theirs` is no usable key. */
  mixAgreement(ours: KeyPair, theirs: Buffer): boolean {
    const shared = agree(ours, theirs);
    if (!shared) return false;
    [this.#chainingKey, this.#key] = this.#hkdf(shared);
    shared.fill(0);
    return true;
  }

  encryptAndHash(plaintext: Buffer): Buffer {
    const sealed = Buffer.concat(gcmSeal(this.#takeKey(), 0, plaintext, this.#hash));
    this.mixHash(sealed);
    return sealed;
  }

  decryptAndHash(sealed: Buffer): Buffer | undefined {
    const plaintext = gcmOpen(this.#takeKey(), 0, sealed, this.#hash);
    this.mixHash(sealed);
    return plaintext;
  }

  split(role: 'initiator' | 'responder'): TransportKeys {
    const [first, second] = this.#hkdf(EMPTY);
    this.#chainingKey.fill(0);
    const [send, receive] = role === 'initiator' ? [first, second] : [second, first];
    return { send, receive, handshakeHash: this.#hash };
  }

  /** In IK a new key precedes every encryption, so the nonce is always 0. Taking the key away holds us to that. */
  #takeKey(): Buffer {
    const key = this.#key;
    this.#key = undefined;
    if (!key) throw new Error('a Noise handshake key would be used twice');
    return key;
  }

  #hkdf(input: Buffer): [Buffer, Buffer] {
    const extracted = hmac(this.#chainingKey, input);
    const first = hmac(extracted, Buffer.of(1));
    const second = hmac(extracted, first, Buffer.of(2));
    extracted.fill(0);
    return [first, second];
  }
}

export interface Initiation {
  readonly message: Buffer;
  /** May be tried on any number of messages. */
  finish(response: Buffer): { payload: Buffer; keys: TransportKeys } | undefined;
}

/** Writes the first message. `undefined` if `remote` is no usable key. */
export function initiate(
  prologue: Buffer,
  local: KeyPair,
  remote: Buffer,
  payload: Buffer,
  ephemeral = keyPairOf('X25519'),
): Initiation | undefined {
  const state = SymmetricState.initialize(prologue, remote).mixHash(ephemeral.publicBytes);
  if (!state.mixAgreement(ephemeral, remote)) return undefined;
  const sealedKey = state.encryptAndHash(local.publicBytes);
  if (!state.mixAgreement(local, remote)) return undefined;
  return {
    message: Buffer.concat([ephemeral.publicBytes, sealedKey, state.encryptAndHash(payload)]),
    finish(response) {
      if (response.length < SECOND_MESSAGE_OVERHEAD) return undefined;
      const remoteEphemeral = response.subarray(0, KEY_SIZE);
      const trial = state.fork().mixHash(remoteEphemeral);
      if (!trial.mixAgreement(ephemeral, remoteEphemeral) || !trial.mixAgreement(local, remoteEphemeral)) return;
      const received = trial.decryptAndHash(response.subarray(KEY_SIZE));
      return received && { payload: received, keys: trial.split('initiator') };
    },
  };
}

export interface Invitation {
  readonly remote: Buffer;
  readonly payload: Buffer;
  respond(payload: Buffer, ephemeral?: KeyPair): { message: Buffer; keys: TransportKeys } | undefined;
}

/** Reads the first message. It may be a replay: only a transport message shows that the initiator is there. */
export function readInitiation(prologue: Buffer, local: KeyPair, message: Buffer): Invitation | undefined {
  if (message.length < FIRST_MESSAGE_OVERHEAD) return undefined;
  const remoteEphemeral = message.subarray(0, KEY_SIZE);
  const state = SymmetricState.initialize(prologue, local.publicBytes).mixHash(remoteEphemeral);
  if (!state.mixAgreement(local, remoteEphemeral)) return undefined;
  const remote = state.decryptAndHash(message.subarray(KEY_SIZE, SEALED_KEY_END));
  if (!remote || !state.mixAgreement(local, remote)) return undefined;
  const received = state.decryptAndHash(message.subarray(SEALED_KEY_END));
  if (!received) return undefined;
  return {
    remote,
    payload: received,
    respond(payload, ephemeral = keyPairOf('X25519')) {
      const next = state.fork().mixHash(ephemeral.publicBytes);
      if (!next.mixAgreement(ephemeral, remoteEphemeral) || !next.mixAgreement(ephemeral, remote)) return undefined;
      const response = Buffer.concat([ephemeral.publicBytes, next.encryptAndHash(payload)]);
      return { message: response, keys: next.split('responder') };
    },
  };
}
