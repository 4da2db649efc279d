import { Duplex } from 'node:stream';
import type { SchedulerLike } from 'rxjs';
import type { Address } from '../../../../operators/core/datagram.js';
import { familyOf } from '../../../../operators/core/ip.js';
import type { StreamPort, StreamPortOptions, TransportInfo } from '../../../carriers/stream-port.js';
import { TCP_TOS_BITS, tcpOverhead } from '../../../carriers/tcp.js';
import { systemError } from '../packet.js';
import { Receiver } from './receiver.js';
import { RetryTimer } from './retry-timer.js';
import { NO_DATA, type AckHeader, type DataHeader, type Header, type Segment } from './segment.js';
import { Sender } from './sender.js';

// How long Linux keeps trying by default, in milliseconds.
const HANDSHAKE_PATIENCE = 127_000;
const DATA_PATIENCE = 924_600;
const KEEP_ALIVE_PATIENCE = 675_000;

interface ConnectionOwner {
  readonly scheduler: SchedulerLike;
  send(header: Header, data: Buffer, tos: number): void;
  /** The handshake has ended, one way or the other. */
  opened(error?: Error): void;
  /** After a clean end, `lastAck` is the answer to any segment that the peer sends again. */
  closed(lastAck?: AckHeader): void;
}

/** One end of a TCP connection on an in-memory network. */
export class Connection implements StreamPort {
  readonly duplex: Duplex;

  readonly #sender: Sender;
  readonly #receiver = new Receiver();
  readonly #timer: RetryTimer;
  readonly #counts = { packetsSent: 0, packetsReceived: 0, dataPacketsReceived: 0 };
  readonly #begunAt: number;
  #state: 'syn' | 'syn-ack' | 'open' | 'closed';
  #write: { rest: Buffer; done: () => void } | undefined;
  #reading = false;
  #waiting = false;
  #tos = 0;

  constructor(
    readonly address: Address,
    readonly remoteAddress: Address,
    opening: 'syn' | 'syn-ack',
    private options: StreamPortOptions,
    private readonly owner: ConnectionOwner,
  ) {
    const { scheduler } = owner;
    this.tos = options.tos;
    this.#state = opening;
    this.#begunAt = scheduler.now();
    this.#sender = new Sender(
      options.mtu - tcpOverhead(familyOf(remoteAddress[0])),
      () => scheduler.now(),
      (header, data) => this.#send(header, data),
    );
    this.#timer = new RetryTimer(
      scheduler,
      () => this.#retry(),
      () => this.#fail('ETIMEDOUT'),
    );
    this.duplex = new Duplex({
      read: () => {
        this.#reading = true;
        this.#deliver();
        if (this.#state === 'open' && this.#receiver.owesWindow) this.#send(this.#receiver.acknowledge());
      },
      write: (rest: Buffer, _encoding, done) => {
        this.#write = { rest, done };
        this.#advance();
      },
      final: (done) => {
        this.#sender.end();
        this.#advance();
        done();
      },
      destroy: (error, done) => {
        this.#release();
        done(error);
      },
    });
  }

  get tos(): number {
    return this.#tos;
  }

  set tos(tos: number) {
    this.#tos = tos & TCP_TOS_BITS;
  }

  /** Sends the first segment of the handshake. A listener passes the SYN that it is answering. */
  open(syn?: Segment): void {
    this.#timer.start(this.options.peerTimeout ?? HANDSHAKE_PATIENCE);
    if (syn) this.receive(syn);
    else this.#retry();
  }

  setPeerTimeout(peerTimeout: number): void {
    this.options = { ...this.options, peerTimeout };
    if (this.#state === 'open') this.#watch(this.#waiting);
  }

  reset(): void {
    if (this.#state !== 'closed') this.#send({ kind: 'reset' });
    this.#close();
    this.duplex.destroy();
  }

  unacknowledged(): number {
    return this.#state === 'closed' ? 0 : this.#sender.buffered;
  }

  tryWrite(data: Buffer): number {
    if (this.#state !== 'open') return 0;
    const taken = this.#sender.take(data);
    this.#advance();
    return taken;
  }

  info(): TransportInfo {
    const { roundTripTime } = this.#timer;
    return {
      congestionAlgorithm: 'reno',
      roundTripTime,
      retransmissions: this.#sender.retransmissions,
      ...this.#counts,
    };
  }

  receive({ header, data }: Segment): void {
    this.#counts.packetsReceived++;
    if (data.length > 0) this.#counts.dataPacketsReceived++;
    if (header.kind === 'reset') return this.#fail(this.#state === 'syn' ? 'ECONNREFUSED' : 'ECONNRESET');
    if ('mss' in header) this.#sender.mss = Math.min(this.#sender.mss, header.mss);
    if (header.kind === 'syn') return this.#state === 'syn-ack' ? this.#retry() : undefined;
    if (header.kind === 'syn-ack' || header.kind === 'probe') this.#send(this.#receiver.acknowledge());
    if (this.#state !== 'open') this.#establish();

    if (header.kind === 'data') this.#onData(header, data);
    if (header.kind === 'ack') {
      if (header.echo) this.#timer.sample(this.owner.scheduler.now() - header.echo.sentAt);
      this.#sender.onAck(header);
    }
    // The peer's data shows that it lives, but not that ours arrives.
    this.#advance(header.kind === 'ack' || !this.#waiting);
  }

  #establish(): void {
    this.#state = 'open';
    // Karn's rule: a handshake that was repeated gives no sample.
    if (this.#counts.packetsSent <= 2) this.#timer.sample(this.owner.scheduler.now() - this.#begunAt);
    this.owner.opened();
  }

  #onData(header: DataHeader, data: Buffer): void {
    if (this.#state === 'closed') return;
    if (this.duplex.destroyed && data.length > 0 && this.#receiver.isNew(header)) return this.reset();
    this.#receiver.accept(header, data);
    this.#send(this.#receiver.acknowledge(header.stamp));
    this.#deliver();
  }

  #deliver(): void {
    while (this.#reading && this.#receiver.hasUnread) {
      this.#reading = false;
      // A reader may ask for more from within push.
      if (this.duplex.push(this.#receiver.read())) this.#reading = true;
    }
    if (this.#receiver.ended && !this.#receiver.hasUnread) this.duplex.push(null);
  }

  /** Sends what can be sent, and sets the timer for what is then awaited. */
  #advance(heard = false): void {
    if (this.#state !== 'open') return;
    const write = this.#write;
    if (write) write.rest = write.rest.subarray(this.#sender.take(write.rest));
    this.#sender.pump();

    const { waiting, finished } = this.#sender;
    if (finished && this.#receiver.ended) return this.#close(this.#receiver.acknowledge());
    if (heard || waiting !== this.#waiting) this.#watch(waiting);
    if (write?.rest.length === 0) {
      this.#write = undefined;
      write.done();
    }
  }

  #watch(waiting: boolean): void {
    const { keepAlive, peerTimeout } = this.options;
    this.#waiting = waiting;
    if (waiting) this.#timer.start(peerTimeout ?? DATA_PATIENCE);
    else if (keepAlive === undefined) this.#timer.stop();
    else this.#timer.start(peerTimeout ?? keepAlive + KEEP_ALIVE_PATIENCE, keepAlive);
  }

  #retry(): void {
    if (this.#state === 'syn' || this.#state === 'syn-ack') this.#send({ kind: this.#state, mss: this.#sender.mss });
    else if (!this.#sender.retransmitOldest()) this.#send({ kind: 'probe' });
  }

  /** The owner has let go. As in the kernel, what was taken is still sent, unless something was left unread. */
  #release(): void {
    this.#write = undefined;
    if (this.#receiver.hasUnread) return this.reset();
    this.#sender.end();
    this.#advance();
  }

  #fail(code: 'ECONNREFUSED' | 'ECONNRESET' | 'ETIMEDOUT'): void {
    const wasOpen = this.#state === 'open';
    this.#close();
    if (wasOpen) this.duplex.destroy(systemError('read', code));
    else this.owner.opened(systemError('connect', code, this.remoteAddress));
  }

  #close(lastAck?: AckHeader): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#timer.stop();
    this.owner.closed(lastAck);
  }

  #send(header: Header, data: Buffer = NO_DATA): void {
    this.#counts.packetsSent++;
    this.owner.send(header, data, this.tos);
  }
}
