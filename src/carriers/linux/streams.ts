import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Address } from '../../../operators/core/datagram.js';
import { AbortError } from '../../../operators/core/errors.js';
import type { StreamCarrier } from '../stream-port.js';
import { DEFAULT_BACKLOG, handshake } from '../tcp.js';
import {
  bind,
  checked,
  close,
  declare,
  getsockname,
  IPV6_V6ONLY,
  setsockopt,
  SO_REUSEADDR,
  SOCK_STREAM,
  socket,
} from './libc.js';
import { AF_INET6, domainOf } from './sockaddr.js';
import { LinuxStreamListener } from './tcp-listener.js';
import { configure } from './tcp-options.js';
import { LinuxStreamPort } from './tcp-port.js';

const listen = declare<[number, number]>('int listen(int, int)');

/** TCP on descriptors that are made and set up through libc, and then handed to Node for reading and writing. */
export const linuxStreams: StreamCarrier = {
  async connect(address, options) {
    const domain = domainOf(address[0]);
    const [fd, duplex] = await withDescriptor(domain, (fd) => {
      configure(fd, domain, options);
      if (options.bind) bindReusing(fd, options.bind);
      return [fd, new Socket({ fd, allowHalfOpen: true, manualStart: true } as SocketConstructorOpts)] as const;
    });
    await handshake(duplex, address, { signal: options.signal });
    return new LinuxStreamPort(duplex, fd, domain, address);
  },

  listen(address, options) {
    if (options.signal?.aborted) return Promise.reject(new AbortError(options.signal));
    const domain = domainOf(address[0]);
    return withDescriptor(domain, (fd) => {
      configure(fd, domain, options);
      bindReusing(fd, address);
      // A short backlog would make the kernel turn to SYN cookies early, and those lose the segment size.
      checked('listen', listen(fd, Math.max(options.backlog ?? 0, DEFAULT_BACKLOG)), address);
      return new LinuxStreamListener(fd, domain, options);
    });
  },

  reserve(address) {
    return withDescriptor(domainOf(address[0]), (fd) => {
      bindReusing(fd, address);
      // Two sockets that both allow reuse can share a port until one listens.
      setsockopt(fd, SO_REUSEADDR, 0);
      let open = true;
      return {
        address: getsockname(fd),
        close: () => {
          if (open) close(fd);
          open = false;
          return Promise.resolve();
        },
      };
    });
  },
};

/** Makes a descriptor for `use` to keep, and closes it if `use` throws. */
function withDescriptor<T>(domain: number, use: (fd: number) => T): Promise<T> {
  return new Promise((resolve) => {
    const fd = socket(domain, SOCK_STREAM);
    try {
      if (domain === AF_INET6) setsockopt(fd, IPV6_V6ONLY, 0);
      resolve(use(fd));
    } catch (error) {
      close(fd);
      throw error;
    }
  });
}

/** A restarted program gets its port back while the old connections are still in TIME_WAIT. */
function bindReusing(fd: number, address: Address): void {
  setsockopt(fd, SO_REUSEADDR, 1);
  bind(fd, address);
}
