import { Socket, type SocketConstructorOpts } from 'node:net';
import { throwIfAborted } from '../../../operators/core/abort.js';
import type { Address } from '../../../operators/core/datagram.js';
import type { StreamCarrier } from '../stream-port.js';
import { DEFAULT_BACKLOG, handshake } from '../tcp.js';
import { followingZone } from '../zoned-listener.js';
import { withSocket, type Descriptor } from './descriptor.js';
import { checked, close, declare, IPV6_V6ONLY, setsockopt, SO_REUSEADDR, SOCK_STREAM, socket } from './libc.js';
import { AF_INET6, bind, domainOf, getsockname } from './sockaddr.js';
import { LinuxStreamListener } from './tcp-listener.js';
import { configure } from './tcp-options.js';
import { LinuxStreamPort } from './tcp-port.js';

const SHUT_RD = 0;

const listen = declare<[number, number]>('int listen(int, int)');
const shutdown = declare<[number, number]>('int shutdown(int, int)');

/** TCP on descriptors that are made and set up through libc, and then handed to Node for reading and writing. */
export const linuxStreams: StreamCarrier = {
  async connect(address, options) {
    const domain = domainOf(address[0]);
    const fd = socket(domain, SOCK_STREAM);
    let duplex: Socket;
    try {
      takeBothFamilies(fd, domain);
      configure(fd, domain, options);
      if (options.bind) bindReusing(fd, options.bind);
      duplex = new Socket({ fd, allowHalfOpen: true, manualStart: true } as SocketConstructorOpts);
    } catch (error) {
      close(fd);
      throw error;
    }
    await handshake(duplex, address, { signal: options.signal });
    return new LinuxStreamPort(duplex, fd, domain, address);
  },

  listen: followingZone((address, options) => {
    throwIfAborted(options.signal);
    const domain = domainOf(address[0]);
    return withDescriptor(domain, (descriptor) => {
      const { fd } = descriptor;
      configure(fd, domain, options);
      bindReusing(fd, address);
      // A short backlog would make the kernel turn to SYN cookies early, and those lose the segment size.
      checked('listen', listen(fd, Math.max(options.backlog ?? 0, DEFAULT_BACKLOG)), address);
      return new LinuxStreamListener(descriptor, domain, options);
    });
  }),

  reserve(address) {
    return withDescriptor(domainOf(address[0]), (descriptor) => {
      bindAlone(descriptor.fd, address);
      return { address: getsockname(descriptor.fd), close: () => Promise.resolve(descriptor.close()) };
    });
  },
};

function withDescriptor<T>(domain: number, use: (descriptor: Descriptor) => T): Promise<T> {
  return new Promise((resolve) => {
    withSocket(domain, SOCK_STREAM, (descriptor) => {
      takeBothFamilies(descriptor.fd, domain);
      resolve(use(descriptor));
    });
  });
}

function takeBothFamilies(fd: number, domain: number): void {
  if (domain === AF_INET6) setsockopt(fd, IPV6_V6ONLY, 0);
}

/**
 * Binds so that no other socket can. Clearing SO_REUSEADDR after the bind is not enough: the kernel notes with the port
 * that all of its sockets allowed reuse (`fastreuse`), and then admits the next such socket without looking at them.
 * Only a bind without reuse, or a listen, takes that note away.
 */
function bindAlone(fd: number, address: Address): void {
  try {
    return bind(fd, address);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE' || address[1] === 0) throw error;
  }
  bindReusing(fd, address);
  checked('listen', listen(fd, 0), address);
  setsockopt(fd, SO_REUSEADDR, 0);
  // It stops listening, and keeps a port that it asked for by number.
  checked('shutdown', shutdown(fd, SHUT_RD), address);
}

/** A restarted program gets its port back while the old connections are still in TIME_WAIT. */
function bindReusing(fd: number, address: Address): void {
  setsockopt(fd, SO_REUSEADDR, 1);
  bind(fd, address);
}
