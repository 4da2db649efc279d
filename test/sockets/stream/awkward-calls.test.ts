import { describe, expect, test } from 'vitest';
import { StreamServer, StreamSocket } from '../../../src/index.js';
import { CARRIERS, failureOf, inWorld } from '../../support/worlds.js';

describe.each(CARRIERS)('a stream on the %s carrier', (carrier) => {
  test(
    'takes a signal for a read that has no size',
    inWorld(carrier, async ({ near, far, host, own }) => {
      const server = own(await StreamServer.listen([host, 0], far));
      const client = own(await StreamSocket.connect(server.address, near));
      const peer = own(await server.accept());
      const controller = new AbortController();
      const aborted = failureOf(client.read({ signal: controller.signal }));
      controller.abort();
      expect((await aborted).code).toBe('ABORT_ERR');
      await peer.write('kept');
      expect(String(await client.read({}))).toBe('kept');
    }),
  );
});
