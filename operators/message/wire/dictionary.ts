import { createHash } from 'node:crypto';
import { isUint8Array } from 'node:util/types';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { refuse } from '../../core/checks.js';
import { viewOf, type Address, type Payload } from '../../core/datagram.js';
import { InvalidArgumentError } from '../../core/errors.js';

const MAX_DICTIONARIES = 8;
export const MAX_DICTIONARY_SIZE = 2 ** 20;
/** How far back DEFLATE can refer. Of a longer dictionary only the end counts. */
export const DICTIONARY_WINDOW = 2 ** 15;
/** A longer message gains too little to be worth compressing twice, or sending twice after a mismatch. */
export const MAX_DICTIONARY_MESSAGE = 2 ** 18;
export const DICTIONARY_ID_SIZE = 4;
/** Up to this size a byte or two are worth a second try. */
const SHORT_MESSAGE = 2048;

export interface DictionaryOptions {
  /**
   * Bytes that messages resemble, such as an earlier one, of up to 1 MiB. Messages sent with `compress` refer to it, so
   * both ends need the same. Of a list of up to 8, the first compresses and all are accepted.
   */
  dictionary?: Payload | readonly Payload[];
}

/** Assured messages still arrive, without the dictionary. Best-effort ones are lost until their sender has heard. */
export interface DictionaryMismatchEvent {
  type: 'dictionary-mismatch';
  address: Address;
  /** The peer's, on a socket with an identity. */
  publicKey?: string;
  /** `'sending'` if the peer lacks our dictionary, and `'receiving'` if we lack the peer's. */
  direction: 'sending' | 'receiving';
}

/** What DEFLATE takes to have gone before each message. */
export class Dictionary {
  readonly bytes: Buffer;
  /** Its name on the wire. Raw DEFLATE has no check of its own, and would expand with any dictionary. */
  readonly id: number;

  constructor(bytes: Buffer) {
    this.bytes = Buffer.from(bytes.subarray(-DICTIONARY_WINDOW));
    this.id = createHash('sha256').update(this.bytes).digest().readUInt32BE(0);
  }

  deflate(data: Uint8Array): Buffer {
    const options = { level: 9, dictionary: this.bytes };
    const usual = deflateRawSync(data, options);
    if (data.length > SHORT_MESSAGE) return usual;
    // This leaves out the shortest references, which can cost more than the bytes that they stand for.
    const filtered = deflateRawSync(data, { ...options, strategy: constants.Z_FILTERED });
    return filtered.length < usual.length ? filtered : usual;
  }

  inflate(stored: Buffer, maxSize: number): Buffer | 'too-large' | 'unreadable' {
    const maxOutputLength = Math.min(maxSize, MAX_DICTIONARY_MESSAGE) + 1;
    try {
      const data = inflateRawSync(stored, { dictionary: this.bytes, maxOutputLength });
      // A slice would keep all of zlib's chunk alive.
      return data.length < maxOutputLength ? Buffer.from(data) : 'too-large';
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? 'too-large' : 'unreadable';
    }
  }
}

/** Our own copies of what the option `dictionary` gives. */
export function checkDictionaries(given: DictionaryOptions['dictionary'] = []): Dictionary[] {
  const list: readonly unknown[] = Array.isArray(given) ? given : [given];
  if (!list.every((each) => typeof each === 'string' || isUint8Array(each)))
    refuse('dictionary', 'a Uint8Array or a string, or a list of them', given);
  if (list.length > MAX_DICTIONARIES)
    throw new InvalidArgumentError(`there can be at most ${MAX_DICTIONARIES} dictionaries, not ${list.length}`);
  return list.map((each) => {
    const bytes = viewOf(each);
    if (bytes.length <= MAX_DICTIONARY_SIZE) return new Dictionary(bytes);
    throw new InvalidArgumentError(`dictionary must have at most ${MAX_DICTIONARY_SIZE} bytes, not ${bytes.length}`);
  });
}
