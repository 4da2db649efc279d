import { closeSync, constants, openSync } from 'node:fs';
import { constants as os } from 'node:os';
import { Subject } from 'rxjs';
import { checked, declare, errno, native, systemError, type Koffi } from './libc.js';

const TUNSETIFF = 0x400454ca;
const IFF_TUN_WITHOUT_PREFIX = 0x1001;
const IFREQ_SIZE = 40;
const IFNAMSIZ = 16;
const CLONE_NEWNET = 0x40000000;
/** Packets read before timers and the other device get their turn. */
const READ_BURST = 256;
/** From this many packets a millisecond, waking for each costs more than the packets themselves. */
const BUSY = 4;

const c = {
  setns: declare<[number, number]>('int setns(int, int)'),
  ioctl: declare<[number, number, Buffer]>('int ioctl(int, unsigned long, void *)'),
  read: declare<[number, Buffer, number]>('long read(int, void *, size_t)'),
  write: declare<[number, Buffer, number]>('long write(int, const void *, size_t)'),
};

/** A network interface whose far side is this process. It vanishes when it is closed. */
export class TunDevice {
  /** The IP packets that the kernel routes into the device. */
  readonly packets$ = new Subject<Buffer>();

  readonly #fd: number;
  readonly #poll: ReturnType<Koffi['node']['poll']>;
  readonly #scratch = Buffer.allocUnsafeSlow(65_536);
  #closed = false;
  #ticker: NodeJS.Timeout | undefined;
  #millisecond = 0;
  #readThisMillisecond = 0;

  /**
   * Makes the interface `name` in the network namespace at `namespacePath`. With `batching`, a busy device is read once
   * a millisecond.
   */
  constructor(
    namespacePath: string,
    name: string,
    private readonly batching: boolean,
  ) {
    this.#fd = withinNamespace(namespacePath, () => openTun(name));
    this.#poll = native().koffi.node.poll(this.#fd, { readable: true }, this.#onReadable);
  }

  /** Hands a packet to the kernel as if it had come off the wire. Returns false if the kernel refuses it. */
  write(packet: Buffer): boolean {
    return !this.#closed && c.write(this.#fd, packet, packet.length) >= 0;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearInterval(this.#ticker);
    this.#poll.close();
    closeSync(this.#fd);
    this.packets$.complete();
  }

  /** koffi calls this outside Node's callback scope, where an exception would be lost. */
  readonly #onReadable = (): void => void setImmediate(this.#serve);

  readonly #serve = (): void => {
    const millisecond = Math.floor(performance.now());
    if (millisecond !== this.#millisecond) [this.#millisecond, this.#readThisMillisecond] = [millisecond, 0];
    const count = this.#read();
    this.#readThisMillisecond += count;
    if (this.batching && count < READ_BURST && this.#readThisMillisecond >= BUSY && !this.#closed && !this.#ticker) {
      this.#poll.stop();
      this.#ticker = setInterval(this.#tick, 1);
    }
  };

  readonly #tick = (): void => {
    const count = this.#read();
    // Too few are not worth the wait, and too many cannot afford it.
    if ((count >= BUSY && count < READ_BURST) || this.#closed) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    this.#poll.start({ readable: true }, this.#onReadable);
  };

  #read(): number {
    let count = 0;
    for (; count < READ_BURST && !this.#closed; count++) {
      const size = c.read(this.#fd, this.#scratch, this.#scratch.length);
      if (size < 0) {
        if (errno() !== os.errno.EAGAIN && errno() !== os.errno.EINTR) this.packets$.error(systemError('read'));
        break;
      }
      const packet = Buffer.allocUnsafe(size);
      this.#scratch.copy(packet, 0, 0, size);
      this.packets$.next(packet);
    }
    return count;
  }
}

function openTun(name: string): number {
  const request = Buffer.alloc(IFREQ_SIZE);
  request.write(name, 0, IFNAMSIZ - 1);
  request.writeUInt16LE(IFF_TUN_WITHOUT_PREFIX, IFNAMSIZ);
  const fd = openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK);
  try {
    checked('ioctl', c.ioctl(fd, TUNSETIFF, request));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Moves this thread into a namespace for one synchronous call, so the machine's own never sees what is made. */
function withinNamespace<T>(path: string, work: () => T): T {
  const home = openSync('/proc/thread-self/ns/net', 'r');
  try {
    const there = openSync(path, 'r');
    try {
      checked('setns', c.setns(there, CLONE_NEWNET));
    } finally {
      closeSync(there);
    }
    try {
      return work();
    } finally {
      checked('setns', c.setns(home, CLONE_NEWNET));
    }
  } finally {
    closeSync(home);
  }
}
