import { describe, expect, it, vi } from 'vitest';
import { seededBytes } from '../../support/worlds.js';
import { field } from './field.js';

const RADIO = { rate: 9600, keyUp: 300 };
const NEIGHBOURS = 3;
/** The longest transmission, and its answer. */
const TURN = 12_000;

/** A listener on a radio channel, to which other stations send for minutes. */
async function crowd({ network, listener, sender, neighbours }: ReturnType<typeof field>) {
  const far = await listener({ socket: RADIO, parallel: true });
  for (const carrier of neighbours) {
    void (await sender({ socket: { ...RADIO, carrier } })).file([seededBytes(200_000)]);
  }
  await network.sleep(20_000);
  return far;
}

describe('on a channel where stations take turns', () => {
  it('gives a receipt within one turn, and suspects no other program meanwhile', () => {
    const world = field('message', { shared: true, neighbours: NEIGHBOURS, ...RADIO });
    return world.network.run(async () => {
      const far = await crowd(world);
      const near = await world.sender({ socket: RADIO });
      expect(await near.file([seededBytes(3000)])).toBe('delivered');
      expect(world.network.now() - far.storedAt[0]).toBeLessThan(TURN);
      expect(world.notes).not.toContainEqual(expect.stringContaining('--raw'));
    });
  });

  it('tells the listener within one turn of a sender that gives up', () => {
    const world = field('message', { shared: true, neighbours: NEIGHBOURS, ...RADIO });
    return world.network.run(async () => {
      const far = await crowd(world);
      const near = await world.sender({ socket: RADIO });
      const sent = near.file([seededBytes(200_000)]);
      await world.network.sleep(70_000);
      const stoppedAt = world.network.now();
      near.stop.abort();
      await sent;
      await near.endpoint.close();
      expect(far.failures).toEqual(['the sender gave up']);
      expect(world.network.now() - stoppedAt).toBeLessThan(TURN);
    });
  });

  it.each([
    ['keeps up', 0, false],
    ['stalls', 100_000, true],
  ])('has a listener that %s speak before its receipt only if the sender needs it', (_, stall, speaks) => {
    const { network, listener, sender } = field('message', { shared: true, ...RADIO });
    return network.run(async () => {
      const far = await listener({ socket: RADIO, onWrite: () => network.sleep(stall) });
      const said = vi.spyOn(far.endpoint, 'send');
      const near = await sender({ socket: RADIO, timeout: 45_000 });
      expect(await near.file([seededBytes(30_000)])).toBe('delivered');
      expect(said.mock.calls.some(([{ type }]) => type === 'progress')).toBe(speaks);
    });
  });
});
