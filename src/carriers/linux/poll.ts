import { createSocket } from 'node:dgram';
import { isMainThread } from 'node:worker_threads';
import { adopt } from './descriptor.js';
import { checked, copyDescriptor, declare, native, SOCK_CLOEXEC, SOCK_DGRAM, socket } from './libc.js';
import { AF_INET } from './sockaddr.js';

const EPOLLIN = 1;
const EPOLLOUT = 4;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;

const epollCreate = declare<[number]>('int epoll_create1(int)');
const epollControl = declare<[number, number, number, Uint32Array]>('int epoll_ctl(int, int, int, void *)');

/** Keeps the process alive while it watches for anything. */
export interface Poll {
  /** Watches for reading, and if asked for writing too. */
  start(writable?: boolean): void;
  stop(): void;
  close(): void;
}

type Serve = (failed: boolean, writable: boolean) => void;

/** koffi's poll handle, whose own types are wrong about the callback. */
interface Handle extends Omit<Poll, 'start'> {
  start(interest: { readable: boolean; writable: boolean }, callback: (...args: never[]) => void): void;
}

/** Calls `serve` in each turn of the event loop in which the descriptor may be ready or has failed. */
export function poll(fd: number, serve: Serve): Poll {
  return isMainThread ? pollByKoffi(fd, serve) : pollByNode(fd, serve);
}

function pollByKoffi(fd: number, serve: Serve): Poll {
  // koffi calls back outside Node's callback scope, where promises would not run and exceptions would be lost. An
  // immediate has that scope, and runs in the same turn of the event loop.
  const onReady = (status: number, { writable }: { writable: boolean }): void => {
    setImmediate(serve, status < 0, writable);
  };
  const handle = native().koffi.node.poll(fd, { readable: true }, onReady as () => void) as unknown as Handle;
  return {
    start: (writable = false) => handle.start({ readable: true, writable }, onReady),
    stop: () => handle.stop(),
    close: () => handle.close(),
  };
}

/**
 * koffi aborts the process if it has to call back into a worker thread that is ending, so there Node must do the
 * calling. Node cannot watch a descriptor without reading it. So it is given a UDP socket whose file is then swapped for
 * an epoll instance that watches ours: whenever that is ready, Node's read fails harmlessly and it emits an error.
 */
function pollByNode(fd: number, serve: Serve): Poll {
  const epoll = adopt(checked('epoll_create1', epollCreate(SOCK_CLOEXEC)));
  let slot: number;
  const bell = createSocket('udp4');
  try {
    slot = socket(AF_INET, SOCK_DGRAM);
    bell.bind({ fd: slot, exclusive: true });
    copyDescriptor(epoll.fd, slot);
  } catch (error) {
    bell.close();
    throw error;
  } finally {
    epoll.close();
  }

  let events = 0;
  const watch = (wanted: number): void => {
    if (wanted === events) return;
    // Large enough for `struct epoll_event` on every architecture.
    const event = Uint32Array.of(wanted, 0, 0, 0);
    if (events !== 0) epollControl(slot, EPOLL_CTL_DEL, fd, event);
    if (wanted !== 0) checked('epoll_ctl', epollControl(slot, EPOLL_CTL_ADD, fd, event));
    events = wanted;
    if (wanted === 0) bell.unref();
    else bell.ref();
  };
  bell.on('error', () => serve(false, (events & EPOLLOUT) !== 0));
  watch(EPOLLIN);
  return {
    start: (writable = false) => watch(writable ? EPOLLIN | EPOLLOUT : EPOLLIN),
    stop: () => watch(0),
    close: () => void bell.close(),
  };
}
