import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { libcUnavailable } from '../../../src/carriers/linux/libc.js';
import { linuxStreams } from '../../../src/carriers/linux/streams.js';
import { failureOf } from '../../support/worlds.js';

/**
 * A kernel may note with a port that all who bound it allowed reuse, and then admit any other such socket unchecked.
 * Only a bind without reuse or a listen clears the note. Some kernels never set it, so it is kept here.
 */
const kernel = vi.hoisted(() => ({ reusing: false, fastReuse: true }));
vi.mock('../../../src/carriers/linux/libc.js', async (original) => {
  const libc = await original<typeof import('../../../src/carriers/linux/libc.js')>();
  return {
    ...libc,
    setsockopt(fd, option, value) {
      libc.setsockopt(fd, option, value);
      if (option === libc.SO_REUSEADDR) kernel.reusing = value === 1;
    },
    declare: (prototype: string) => {
      const call = libc.declare(prototype);
      return (...args: unknown[]) => {
        const result = call(...args);
        const clears = prototype.includes(' listen(') || (prototype.includes(' bind(') && !kernel.reusing);
        if (result === 0 && clears) kernel.fastReuse = false;
        return result;
      };
    },
  };
});

async function portInTimeWait(): Promise<number> {
  const server = createServer((socket) => socket.end()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(connect(port, '127.0.0.1').resume(), 'close');
  await once(server.close(), 'close');
  return port;
}

describe.skipIf(libcUnavailable())('a reservation', () => {
  test.each([
    ['a free port', () => Promise.resolve(0)],
    ['a port in TIME_WAIT', portInTimeWait],
  ])('of %s keeps all others out, and takes no connection', async (_, choose) => {
    const wanted = await choose();
    Object.assign(kernel, { reusing: false, fastReuse: true });
    const reservation = await linuxStreams.reserve(['127.0.0.1', wanted]);
    onTestFinished(() => reservation.close());
    expect(kernel).toEqual({ reusing: false, fastReuse: false });

    const [host, port] = reservation.address;
    expect(port).toBe(wanted || port);
    const attempts = [
      linuxStreams.reserve([host, port]),
      once(createServer().listen(port, host), 'listening'),
      once(connect(port, host), 'connect'),
    ];
    const failures = await Promise.all(attempts.map(failureOf));
    expect(failures.map(({ code }) => code)).toEqual(['EADDRINUSE', 'EADDRINUSE', 'ECONNREFUSED']);
  });
});
