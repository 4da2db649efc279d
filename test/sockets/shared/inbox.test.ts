import { lastValueFrom, take, toArray } from 'rxjs';
import { describe, expect, test, vi } from 'vitest';
import { Inbox } from '../../../src/sockets/shared/inbox.js';

/** Its items are arrays of numbers, and each number counts 1 towards the limit. */
function inboxOf(items = [], options = {}) {
  const inbox = new Inbox<number[]>({ limit: 3, sizeOf: (item) => item.length, ...options });
  for (const item of items) inbox.push([item]);
  return inbox;
}

function watch(inbox) {
  const seen = [];
  return { seen, subscription: inbox.items$.subscribe((item) => seen.push(...item)) };
}

describe('a subscriber', () => {
  test('that is the first takes the queue over and stops it, and a second sees only what is new', () => {
    const inbox = inboxOf([1, 2]);
    const [first, second] = [watch(inbox), watch(inbox)];
    inbox.push([3]);
    expect([first.seen, second.seen, inbox.queuedSize]).toEqual([[1, 2, 3], [3], 0]);
  });

  test('that leaves early leaves the rest queued', async () => {
    const inbox = inboxOf([1, 2]);
    expect(await lastValueFrom(inbox.items$.pipe(take(1)))).toEqual([1]);
    inbox.push([3]);
    expect(inbox.clear()).toEqual([[2], [3]]);
  });

  test('starts the queue again only if it is the last to leave', () => {
    const inbox = inboxOf();
    for (const [item, { subscription }] of [watch(inbox), watch(inbox)].entries()) {
      subscription.unsubscribe();
      inbox.push([item]);
    }
    expect(inbox.clear()).toEqual([[1]]);
  });

  test('takes nothing from a pull that comes after it', async () => {
    const inbox = inboxOf();
    const { seen } = watch(inbox);
    const pulled = inbox.pull();
    for (const item of [1, 2]) inbox.push([item]);
    expect([await pulled, inbox.poll(), seen]).toEqual([[1], [2], [1, 2]]);
  });

  test('takes nothing from a loop that is between two items', async () => {
    const inbox = inboxOf([1, 2]);
    const loop = inbox.iterate();
    await loop.next();
    const { seen } = watch(inbox);
    inbox.push([3]);
    expect([seen, inbox.clear()]).toEqual([[3], [[2], [3]]]);
  });
});

describe('pulls', () => {
  const one = (item) => (item.length > 1 ? [item.slice(0, 1), item.slice(1)] : [item]);

  test('share one item in the order made, and leave its rest queued', async () => {
    const inbox = inboxOf();
    const pulls = [inbox.pull(undefined, one), inbox.pull(undefined, one)];
    inbox.push([1, 2, 3, 4]);
    expect([inbox.queuedSize, inbox.poll(one), inbox.poll()]).toEqual([2, [3], [4]]);
    expect(await Promise.all(pulls)).toEqual([[1], [2]]);
  });

  test.each([
    ['a pull', (inbox, signal) => inbox.pull(signal)],
    ['a loop', (inbox, signal) => inbox.iterate(signal).next()],
  ])('consume nothing when %s is aborted, before or while it waits', async (_, wait) => {
    const [inbox, controller] = [inboxOf(), new AbortController()];
    const waiting = wait(inbox, controller.signal);
    controller.abort('why');
    inbox.push([1]);
    for (const aborted of [waiting, wait(inbox, controller.signal)]) {
      await expect(aborted).rejects.toMatchObject({ code: 'ABORT_ERR', cause: 'why' });
    }
    expect(watch(inbox).seen).toEqual([1]);
  });

  test('end at once when a waiting loop is left', async () => {
    const inbox = inboxOf();
    const loop = inbox.iterate();
    const waiting = loop.next();
    await loop.return();
    inbox.push([1]);
    expect([(await waiting).done, (await loop.next()).done, watch(inbox).seen]).toEqual([true, true, [1]]);
  });
});

describe('a full queue', () => {
  test('drops its oldest items if it may, but never the only one', () => {
    const dropped = [];
    const inbox = inboxOf([1, 2, 3, 4], { onDrop: (item) => dropped.push(...item) });
    expect(dropped).toEqual([1]);
    inbox.push([5, 6, 7, 8]);
    expect([dropped, inbox.poll()]).toEqual([
      [1, 2, 3, 4],
      [5, 6, 7, 8],
    ]);
  });

  test('otherwise keeps all, and tells its owner of room', () => {
    const onRoom = vi.fn(() => inbox.full);
    const inbox = inboxOf([1, 2, 3, 4], { onRoom });
    expect([inbox.poll(), watch(inbox).seen]).toEqual([[1], [2, 3, 4]]);
    expect(onRoom.mock.results.map(({ value }) => value)).toEqual([true, false]);
  });

  test('gives up the oldest spare item near its front, and keeps the order of the rest', () => {
    const inbox = inboxOf([1, 3, 4, 6], { isSpare: ([item]) => item % 2 === 0 });
    expect([inbox.evict(2), inbox.evict(3), inbox.clear()]).toEqual([undefined, [4], [[1], [3], [6]]]);
  });
});

describe('the end', () => {
  test('comes after what is queued, and nothing comes after it', async () => {
    const inbox = inboxOf([1, 2]);
    inbox.end();
    inbox.push([3]);
    expect(await inbox.pull()).toEqual([1]);
    expect(await lastValueFrom(inbox.items$.pipe(toArray()))).toEqual([[2]]);
    expect(await inbox.pull()).toBeUndefined();
  });

  test('by an error reaches every kind of reader, waiting or later', async () => {
    const [inbox, error] = [inboxOf(), new Error('reset')];
    const readAllWays = () => [inbox.pull(), inbox.iterate().next(), lastValueFrom(inbox.items$)];
    const waiting = readAllWays();
    inbox.end(error);
    const results = await Promise.allSettled([...waiting, ...readAllWays()]);
    expect(results).toEqual(Array(6).fill({ status: 'rejected', reason: error }));
  });
});
