const FEND = 0xc0;
const FESC = 0xdb;
const TFEND = 0xdc;
const TFESC = 0xdd;

/** The command in the low half of a frame's type. The high half is the modem's port. */
export const KISS_DATA = 0;
export const KISS_TX_DELAY = 1;

/** More than any modem passes: Dire Wolf stops at about 2,100 bytes. */
export const MAX_KISS_FRAME = 4096;

export interface KissFrame {
  /** `port × 16 + command`. */
  type: number;
  data: Buffer;
}

/** Why some bytes on the line were no frame. */
export type KissDamage = 'bad-escape' | 'too-long';

/** One frame as it goes on the line. It opens with a frame end too, which cuts it off from any noise before it. */
export function encodeKiss({ type, data }: { type: number; data: Uint8Array }): Buffer {
  const line = [FEND];
  for (const byte of [type, ...data]) {
    if (byte === FEND) line.push(FESC, TFEND);
    else if (byte === FESC) line.push(FESC, TFESC);
    else line.push(byte);
  }
  line.push(FEND);
  return Buffer.from(line);
}

/**
 * Finds the frames in the bytes of one line, however they are cut into chunks. What comes before the first frame end
 * is the tail of something, and is skipped. KISS has no checksum, so a frame that lost bytes on the line still comes out.
 */
export class KissDecoder {
  /** The type, and then the data. */
  readonly #frame = Buffer.alloc(1 + MAX_KISS_FRAME);
  #length = 0;
  #state: 'skipping' | 'reading' | 'escaped' = 'skipping';

  constructor(
    private readonly onFrame: (frame: KissFrame) => void,
    private readonly onDamage: (damage: KissDamage) => void = () => {},
  ) {}

  push(chunk: Uint8Array): void {
    for (const byte of chunk) {
      if (byte === FEND) this.#end();
      else if (this.#state === 'escaped') this.#unescape(byte);
      else if (this.#state === 'skipping') continue;
      else if (byte === FESC) this.#state = 'escaped';
      else this.#add(byte);
    }
  }

  #unescape(byte: number): void {
    if (byte !== TFEND && byte !== TFESC) return this.#skip('bad-escape');
    this.#state = 'reading';
    this.#add(byte === TFEND ? FEND : FESC);
  }

  #add(byte: number): void {
    if (this.#length === this.#frame.length) return this.#skip('too-long');
    this.#frame[this.#length++] = byte;
  }

  #skip(damage: KissDamage): void {
    this.#state = 'skipping';
    this.#length = 0;
    this.onDamage(damage);
  }

  #end(): void {
    if (this.#state === 'escaped') this.#skip('bad-escape');
    const length = this.#length;
    this.#state = 'reading';
    this.#length = 0;
    if (length > 0) this.onFrame({ type: this.#frame[0]!, data: Buffer.from(this.#frame.subarray(1, length)) });
  }
}
