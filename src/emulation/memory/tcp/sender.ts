import { Fifo } from '../../../../operators/core/fifo.js';
import { RECEIVE_BUFFER, type AckHeader, type DataHeader } from './segment.js';

const INITIAL_WINDOW = 10;
const SMALLEST_SEND_BUFFER = 65_536;

interface Sent {
  readonly sequence: number;
  readonly data: Buffer;
  readonly fin: boolean;
  state: 'in flight' | 'lost' | 'acknowledged';
  /** Of its latest sending. */
  serial: number;
}

/** Cuts a stream into segments and sends them until they are acknowledged, with Reno's window and SACK recovery. */
export class Sender {
  /** Bytes taken and not yet acknowledged in order. */
  buffered = 0;
  retransmissions = 0;

  readonly #unsent = new Fifo<Buffer>();
  readonly #outstanding = new Fifo<Sent>();
  readonly #lost = new Fifo<Sent>();
  readonly #sendings = new Fifo<{ segment: Sent; serial: number }>();
  #fin: 'no' | 'wanted' | 'sent' = 'no';
  #unsentBytes = 0;
  #sentBytes = 0;
  #peerLimit = RECEIVE_BUFFER;
  #nextSequence = 0;
  #serial = 0;
  #inFlight = 0;
  #window = INITIAL_WINDOW;
  #slowStartUntil = Infinity;
  #recoveryUntil = 0;
  #latestEcho = 0;
  #reorderTolerance = 0;

  constructor(
    public mss: number,
    private readonly now: () => number,
    private readonly emit: (header: DataHeader, data: Buffer) => void,
  ) {}

  /** Whether anything taken, or the FIN, is still unacknowledged. */
  get waiting(): boolean {
    return this.buffered > 0 || this.#outstanding.length > 0;
  }

  get finished(): boolean {
    return this.#fin === 'sent' && !this.waiting;
  }

  /** Copies as much as the send buffer has room for, which grows with the window, and says how much. */
  take(data: Buffer): number {
    const capacity = Math.max(SMALLEST_SEND_BUFFER, 2 * Math.floor(this.#window) * this.mss);
    const length = Math.max(0, Math.min(data.length, capacity - this.buffered));
    if (length > 0) this.#unsent.push(Buffer.from(data.subarray(0, length)));
    this.buffered += length;
    this.#unsentBytes += length;
    return length;
  }

  end(): void {
    if (this.#fin === 'no') this.#fin = 'wanted';
  }

  /** Sends what the congestion window and the peer's window allow. */
  pump(): void {
    while (this.#inFlight + 1 <= this.#window) {
      const lost = this.#lost.shift();
      if (lost && lost.state !== 'lost') continue;
      const segment = lost ?? this.#cut();
      if (!segment) return;
      this.#send(segment);
    }
  }

  /** Sends the oldest segment again, if there is one. The answer to it shows what else was lost. */
  retransmitOldest(): boolean {
    const oldest = this.#outstanding.peek();
    if (oldest) this.#send(oldest);
    return oldest !== undefined;
  }

  onAck({ next, selected, limit, echo }: AckHeader): void {
    this.#peerLimit = Math.max(this.#peerLimit, limit);
    while ((this.#outstanding.peek()?.sequence ?? Infinity) < next) {
      const segment = this.#outstanding.shift()!;
      this.buffered -= segment.data.length;
      this.#acknowledge(segment);
    }
    const first = this.#nextSequence - this.#outstanding.length;
    for (const sequence of selected) this.#acknowledge(this.#outstanding.at(sequence - first));
    if (echo) this.#detectLoss(echo.serial);
  }

  #cut(): Sent | undefined {
    const length = Math.min(this.mss, this.#unsentBytes);
    const fin = this.#fin === 'wanted' && length === this.#unsentBytes;
    if ((length === 0 && !fin) || this.#sentBytes + length > this.#peerLimit) return undefined;
    if (fin) this.#fin = 'sent';

    const data = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length;) {
      const chunk = this.#unsent.shift()!;
      const copied = chunk.copy(data, filled);
      if (copied < chunk.length) this.#unsent.unshift(chunk.subarray(copied));
      filled += copied;
    }
    this.#unsentBytes -= length;
    this.#sentBytes += length;
    const segment: Sent = { sequence: this.#nextSequence++, data, fin, state: 'lost', serial: 0 };
    this.#outstanding.push(segment);
    return segment;
  }

  #send(segment: Sent): void {
    if (segment.serial > 0) this.retransmissions++;
    if (segment.state !== 'in flight') this.#inFlight++;
    segment.state = 'in flight';
    const serial = (segment.serial = ++this.#serial);
    this.#sendings.push({ segment, serial });
    const { sequence, fin, data } = segment;
    this.emit({ kind: 'data', sequence, fin, stamp: { serial, sentAt: this.now() } }, data);
  }

  #acknowledge(segment: Sent | undefined): void {
    if (!segment || segment.state === 'acknowledged') return;
    const windowInUse = 2 * this.#inFlight >= this.#window;
    if (segment.state === 'in flight') this.#inFlight--;
    segment.state = 'acknowledged';
    if (windowInUse && segment.serial > this.#recoveryUntil) {
      this.#window += this.#window < this.#slowStartUntil ? 1 : 1 / this.#window;
    }
  }

  /** A segment is lost when one sent after it has arrived; three after it, once the path has been seen to reorder. */
  #detectLoss(echo: number): void {
    if (echo < this.#latestEcho) this.#reorderTolerance = 2;
    this.#latestEcho = Math.max(this.#latestEcho, echo);
    while ((this.#sendings.peek()?.serial ?? Infinity) < echo - this.#reorderTolerance) {
      const { segment, serial } = this.#sendings.shift()!;
      if (segment.state !== 'in flight' || segment.serial !== serial) continue;
      segment.state = 'lost';
      this.#inFlight--;
      this.#lost.push(segment);
      if (serial > this.#recoveryUntil) {
        this.#window = this.#slowStartUntil = Math.max(2, this.#window / 2);
        this.#recoveryUntil = this.#serial;
      }
    }
  }
}
