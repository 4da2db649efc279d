import { randomBytes } from 'node:crypto';
import { cipherFactory, KEY_SIZE, nodeCipher, NONCE_SIZE, TAG_SIZE } from '../../../operators/security/cipher.js';
import type { CipherFactory, Gcm } from '../../../operators/security/cipher.js';
import { libcUnavailable, native } from './libc.js';

const EVP_CTRL_AEAD_GET_TAG = 0x10;
const EVP_CTRL_AEAD_SET_TAG = 0x11;

// Offsets in the work area. Addresses in it go to C as plain numbers, which costs far less than passing buffers.
const NONCE = 0;
const WRITTEN = 16;
const KEY = 32;
const TEXT = 64;
const MAX_TEXT = 65_536;

type Call = (...args: number[]) => number;

/**
 * AES-256-GCM from the OpenSSL inside Node, the code that `node:crypto` runs. That module builds a stream, a context
 * and a key schedule for every packet, which takes several times as long as the encryption. This keeps its contexts.
 */
class OpenSslGcm implements Gcm {
  readonly #area: Buffer;
  readonly #base: number;
  readonly #init: Call;
  readonly #update: Call;
  readonly #final: Call;
  readonly #control: Call;
  readonly #clearErrors: Call;
  /** One context to decrypt with and one to encrypt with, and the key that each holds. */
  readonly #contexts: number[];
  readonly #keys: (Buffer | undefined)[] = [];

  constructor() {
    const { koffi, library } = native();
    const lookUp = (prototype: string): Call => library.func(prototype.replace(/\bptr\b/g, 'uintptr_t')) as Call;
    this.#area = Buffer.alloc(TEXT + MAX_TEXT + TAG_SIZE);
    this.#base = Number(koffi.address(this.#area));
    if (!Number.isSafeInteger(this.#base)) throw new Error('addresses do not fit a number');
    this.#init = lookUp('int EVP_CipherInit_ex(ptr, ptr, ptr, ptr, ptr, int)');
    this.#update = lookUp('int EVP_CipherUpdate(ptr, ptr, ptr, ptr, int)');
    this.#final = lookUp('int EVP_CipherFinal_ex(ptr, ptr, ptr)');
    this.#control = lookUp('int EVP_CIPHER_CTX_ctrl(ptr, int, int, ptr)');
    this.#clearErrors = lookUp('void ERR_clear_error()');
    const algorithm = lookUp('ptr EVP_aes_256_gcm()')();
    this.#contexts = [0, 1].map((direction) => {
      const context = lookUp('ptr EVP_CIPHER_CTX_new()')();
      this.#check(context !== 0 && this.#init(context, algorithm, 0, 0, 0, direction) === 1);
      return context;
    });
  }

  seal(key: Buffer, counter: number, plaintext: Buffer, headerSize: number): Buffer {
    const { length } = plaintext;
    const context = this.#run(1, key, counter, plaintext, 0, length);
    const end = this.#base + TEXT + length;
    this.#check(this.#final(context, end, this.#base + WRITTEN) === 1);
    this.#check(this.#control(context, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, end) === 1);
    return this.#take(headerSize, length + TAG_SIZE);
  }

  open(key: Buffer, counter: number, packet: Buffer, headerSize: number): Buffer | undefined {
    const length = packet.length - headerSize - TAG_SIZE;
    if (length < 0 || length > MAX_TEXT) return undefined;
    const context = this.#run(0, key, counter, packet, headerSize, length);
    const end = this.#base + TEXT + length;
    this.#check(this.#control(context, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, end) === 1);
    if (this.#final(context, end, this.#base + WRITTEN) === 1) return this.#take(0, length);
    // `node:crypto` shares the error queue, and would take what is left on it for its own.
    this.#clearErrors();
    return undefined;
  }

  forget(key: Buffer): void {
    for (const direction of [0, 1]) if (this.#keys[direction] === key) this.#start(direction, Buffer.alloc(KEY_SIZE));
  }

  #start(direction: number, key: Buffer): number {
    const context = this.#contexts[direction]!;
    const isNew = this.#keys[direction] !== key;
    if (isNew) this.#area.set(key, KEY);
    const result = this.#init(context, 0, 0, isNew ? this.#base + KEY : 0, this.#base + NONCE, direction);
    if (isNew) this.#area.fill(0, KEY, TEXT);
    this.#keys[direction] = result === 1 ? key : undefined;
    this.#check(result === 1);
    return context;
  }

  /** Copies `input` so that the byte at `offset` lies at TEXT, and transforms `length` bytes there in place. */
  #run(direction: number, key: Buffer, counter: number, input: Buffer, offset: number, length: number): number {
    if (length > MAX_TEXT || offset > TEXT - KEY) throw new RangeError('the packet is too large to encrypt');
    this.#area.writeUInt32BE(counter, NONCE + NONCE_SIZE - 4);
    const context = this.#start(direction, key);
    this.#area.set(input, TEXT - offset);
    const text = this.#base + TEXT;
    this.#check(length === 0 || this.#update(context, text, this.#base + WRITTEN, text, length) === 1);
    return context;
  }

  #take(headerSize: number, length: number): Buffer {
    const result = Buffer.allocUnsafe(headerSize + length);
    this.#area.copy(result, headerSize, TEXT, TEXT + length);
    return result;
  }

  #check(succeeded: boolean): void {
    if (succeeded) return;
    this.#clearErrors();
    throw new Error('OpenSSL refused an AES-GCM operation');
  }
}

/** Another build of Node may export no OpenSSL, or another one, so it is used only if it agrees with `node:crypto`. */
function agreesWithNode(factory: CipherFactory): boolean {
  const [key, text] = [randomBytes(KEY_SIZE), randomBytes(100)];
  const cipher = factory(key);
  const expected = nodeCipher(key).seal(7, text, 0);
  const seals = cipher.seal(7, text, 0).equals(expected);
  return seals && cipher.open(7, expected, 0)?.equals(text) === true && cipher.open(8, expected, 0) === undefined;
}

function load(): CipherFactory {
  if (libcUnavailable() !== undefined) return nodeCipher;
  try {
    const factory = cipherFactory(new OpenSslGcm());
    return agreesWithNode(factory) ? factory : nodeCipher;
  } catch {
    return nodeCipher;
  }
}

let loaded: CipherFactory | undefined;

/** The fastest AES-256-GCM that this process can reach. All give the same bytes. */
export function fastCipher(): CipherFactory {
  return (loaded ??= load());
}
