import { expect, test } from 'vitest';
import { MemoryNetwork } from '../../../src/index.js';
import { lingerUntil } from '../../../src/sockets/shared/linger.js';

test.each([
  ['ends as soon as all has drained', { drainsAt: 30 }, [true, 30]],
  ['ends when draining fails', { drainsAt: 30, fails: true }, [true, 30]],
  ['gives up after the linger time with no progress', {}, [false, 100]],
  ['counts the linger time from the last progress', { movesUntil: 250 }, [false, 350]],
  ['outlasts the linger time while there is progress', { movesUntil: 900, drainsAt: 900 }, [true, 900]],
  ['gives up when the signal aborts', { abortsAt: 42 }, [false, 42]],
  ['gives up at once with a linger of 0', { linger: 0 }, [false, 0]],
])('lingering %s, and leaves no timer', async (_, story, expected) => {
  const { drainsAt, fails, movesUntil = 0, abortsAt, linger = 100 } = story;
  const [network, controller] = [new MemoryNetwork(), new AbortController()];
  const at = (time) => (time === undefined ? new Promise(() => {}) : network.sleep(time));
  await network.run(async () => {
    const drained = at(drainsAt).then(() => fails && Promise.reject(new Error('failed')));
    void at(abortsAt).then(() => controller.abort());
    const progress = () => Math.min(network.now(), movesUntil);
    const done = await lingerUntil(drained, progress, network.scheduler, { linger, signal: controller.signal });
    expect([done, network.now(), network.pending]).toEqual([...expected, 0]);
  });
});
