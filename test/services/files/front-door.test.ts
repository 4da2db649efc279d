import { expect, it } from 'vitest';
import { listen, Sender, textSource } from '../../../src/services/files/index.js';
import { seededBytes } from '../../support/worlds.js';
import { FAR, field } from './field.js';

const FILE = seededBytes(20_000);
const never = new AbortController().signal;

/** A store in memory, and what a listener says of it. */
function inbox(put?: () => Promise<undefined>) {
  const [kept, told] = [[], []];
  const sink = { write: async (data) => void kept.push(Buffer.from(data)), async commit() {}, async discard() {} };
  const names = ['began', 'stored', 'failed', 'refused', 'held', 'surplus', 'unstored', 'interrupted'];
  const reports = Object.fromEntries(names.map((name) => [name, () => void told.push(name)]));
  return { kept, told, store: { open: async () => sink, put }, options: { ...reports, offerFor: 5000, signal: never } };
}

it.each(['message', 'stream', 'datagram'] as const)(
  'via %s, takes its count and ends with the receipt given',
  (via) => {
    const { network, near, far, open } = field(via, { delay: 50 });
    const { kept, told, store, options } = inbox();
    return network.run(async () => {
      const endpoint = await open({ socket: { carrier: far }, bind: ['', 7000], timeout: 5000 });
      const listening = listen(endpoint, store, { ...options, count: 1 });
      const sender = new Sender(await open({ socket: { carrier: near }, peer: [FAR, 7000], timeout: 5000 }));
      const progress = { bytes: 0 };
      const outcome = await sender.send({ name: 'map', chunks: [FILE] }, { progress, signal: never });
      await listening;
      expect([outcome, progress.bytes, told]).toEqual(['delivered', FILE.length, ['began', 'stored']]);
      expect(Buffer.concat(kept).equals(FILE)).toBe(true);
    });
  },
);

it('hands back an acknowledged message that the store never takes', () => {
  const { network, far, open, sender } = field('message');
  const { told, store, options } = inbox(() => Promise.reject(new Error('full')));
  return network.run(async () => {
    const endpoint = await open({ socket: { carrier: far }, bind: ['', 7000], timeout: 600_000 });
    void sender().then(({ plain }) => plain([Buffer.from('halt')]));
    await listen(endpoint, store, { ...options, count: 1 });
    expect([told, Math.floor(network.now() / 10_000)]).toEqual([['held', 'unstored'], 3]);
  });
});

it('fails with a code, and leaves the remedy to its caller', () => {
  const { network, near, open } = field('message');
  return network.run(async () => {
    const sender = new Sender(await open({ socket: { carrier: near }, peer: [FAR, 7000], timeout: 5000 }));
    const sent = sender.send(textSource('halt'), { progress: { bytes: 0 }, signal: never });
    await expect(sent).rejects.toMatchObject({ code: 'ERR_NEVER_HEARD', message: expect.not.stringContaining('--') });
  });
});
