import { lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { MAX_QUEUED, WRITE_COST } from '../../../src/sockets/stream/outbox.js';
import { CARRIERS, failureOf, inWorld } from '../../support/worlds.js';
import { connectPair } from './connect-pair.js';

describe.each(CARRIERS)('a stream on the %s carrier', (carrier) => {
  test(
    'takes a signal for a read that has no size',
    inWorld(carrier, async (world) => {
      const { client, peer } = await connectPair(world);
      const controller = new AbortController();
      const aborted = failureOf(client.read({ signal: controller.signal }));
      controller.abort();
      expect((await aborted).code).toBe('ABORT_ERR');
      await peer.write('kept');
      expect(String(await client.read({}))).toBe('kept');
    }),
  );

  test(
    'leaves no hole for a subscriber that follows a read which was not awaited',
    inWorld(carrier, async (world) => {
      const { client, peer } = await connectPair(world);
      await peer.write('HEADbody');
      await world.until(() => client.stats.bytesReceived === 8);
      const header = client.read(4);
      const chunks = lastValueFrom(client.data$.pipe(toArray()));
      await peer.write(' and tail');
      await peer.end();
      expect([await header, Buffer.concat(await chunks)].map(String)).toEqual(['HEAD', 'body and tail']);
    }),
  );
});

test(
  'flushes that were aborted take no room from later writes',
  inWorld('memory', async (world) => {
    const { client } = await connectPair(world, { rate: 1000 });
    // These leave room for about 8 more writes.
    for (const size of [1000, MAX_QUEUED - 10 * WRITE_COST - 1000]) void failureOf(client.write(Buffer.alloc(size)));
    for (let n = 0; n < 20; n++) {
      const controller = new AbortController();
      const flushing = failureOf(client.flush(controller));
      controller.abort();
      expect((await flushing).code).toBe('ABORT_ERR');
    }
    const taken = failureOf(client.write('more'));
    await client.abort();
    expect((await taken).code).toBe('ERR_SOCKET_CLOSED');
  }),
);
