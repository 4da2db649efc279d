import { closeSync, constants, openSync } from 'node:fs';
import { constants as os } from 'node:os';
import { Subject } from 'rxjs';
import { checked, declare, errno, systemError } from '../carriers/linux/libc.js';
import { poll, type Poll } from '../carriers/linux/poll.js';

const TUNSETIFF = 0x400454ca;
const IFF_TUN_WITHOUT_PREFIX = 0x1001;
const IFREQ_SIZE = 40;
const IFNAMSIZ = 16;
const CLONE_NEWNET = 0x40000000;
/** Packets read before timers and the other device get their turn. */
const READ_BURST = 256;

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
  readonly #poll: Poll;
  readonly #scratch = Buffer.allocUnsafeSlow(65_536);
  #closed = false;

  /** Makes the interface `name` in the network namespace at `namespacePath`. */
  constructor(namespacePath: string, name: string) {
    this.#fd = withinNamespace(namespacePath, () => openTun(name));
    this.#poll = poll(this.#fd, this.#read);
  }

  /** Hands a packet to the kernel as if it had come off the wire. Returns false if the kernel refuses it. */
  write(packet: Buffer): boolean {
    return !this.#closed && c.write(this.#fd, packet, packet.length) >= 0;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#poll.close();
    closeSync(this.#fd);
    this.packets$.complete();
  }

  readonly #read = (): void => {
    for (let count = 0; count < READ_BURST && !this.#closed; count++) {
      const size = c.read(this.#fd, this.#scratch, this.#scratch.length);
      if (size < 0) {
        if (errno() !== os.errno.EAGAIN && errno() !== os.errno.EINTR) this.packets$.error(systemError('read'));
        return;
      }
      const packet = Buffer.allocUnsafe(size);
      this.#scratch.copy(packet, 0, 0, size);
      this.packets$.next(packet);
    }
  };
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
