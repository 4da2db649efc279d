import { Socket } from 'node:net';
import { constants } from 'node:os';
import { Subject } from 'rxjs';
import type { Address } from '../../../operators/core/datagram.js';
import type { StreamListener, StreamPort, StreamPortOptions } from '../stream-port.js';
import type { Descriptor } from './descriptor.js';
import { declare, errno, SOCK_CLOEXEC, SOCK_NONBLOCK } from './libc.js';
import { poll, type Poll } from './poll.js';
import { decodeSockaddr, getsockname, SOCKADDR_SIZE } from './sockaddr.js';
import { checkSegmentSize, getTos, setTos } from './tcp-options.js';
import { LinuxStreamPort } from './tcp-port.js';

const accept = declare<[number, Buffer, Uint32Array, number]>('int accept4(int, void *, void *, int)');

/** Milliseconds to rest when the process is out of descriptors or memory. The connection waits in the kernel. */
const REST = 100;

/** Accepts by itself, because `net.Server` neither shows a connection's descriptor nor can stop accepting. */
export class LinuxStreamListener implements StreamListener {
  readonly address: Address;
  readonly connections$ = new Subject<StreamPort>();

  readonly #poll: Poll;
  #tos: number;
  #held = false;
  #closed = false;
  #rest: NodeJS.Timeout | undefined;
  /** A stopped poll no longer keeps the process alive, as a listener must. */
  #keepRunning: NodeJS.Timeout | undefined;

  constructor(
    private readonly descriptor: Descriptor,
    private readonly domain: number,
    private readonly options: StreamPortOptions,
  ) {
    const { fd } = descriptor;
    this.address = getsockname(fd);
    this.#tos = getTos(fd, this.address[0]);
    this.#poll = poll(fd, () => this.#accept());
  }

  get tos(): number {
    return this.#tos;
  }

  set tos(tos: number) {
    if (this.#closed) return;
    setTos(this.descriptor.fd, this.domain, tos);
    this.#tos = getTos(this.descriptor.fd, this.address[0]);
  }

  hold(held: boolean): void {
    if (this.#closed || held === this.#held) return;
    this.#held = held;
    clearInterval(this.#keepRunning);
    if (held) this.#keepRunning = setInterval(() => {}, 2 ** 30);
    this.#watch();
  }

  close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = true;
      clearTimeout(this.#rest);
      clearInterval(this.#keepRunning);
      this.#poll.close();
      this.descriptor.close();
      this.connections$.complete();
    }
    return Promise.resolve();
  }

  #watch(): void {
    if (this.#held) this.#poll.stop();
    else this.#poll.start();
  }

  #accept(): void {
    if (this.#closed || this.#held) return;
    const sockaddr = Buffer.alloc(SOCKADDR_SIZE);
    const fd = accept(this.descriptor.fd, sockaddr, Uint32Array.of(sockaddr.length), SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
      if (errno() === constants.errno.EAGAIN) return;
      this.#poll.stop();
      clearTimeout(this.#rest);
      this.#rest = setTimeout(() => this.#watch(), REST);
      return;
    }
    const remoteAddress = decodeSockaddr(sockaddr);
    checkSegmentSize(fd, remoteAddress[0], this.options);
    const duplex = new Socket({ fd, allowHalfOpen: true }).on('error', () => {});
    const port = new LinuxStreamPort(duplex, fd, this.domain, remoteAddress);
    // It may have waited in the kernel since before the listener's TOS changed.
    if (port.tos !== this.#tos) port.tos = this.#tos;
    this.connections$.next(port);
  }
}
