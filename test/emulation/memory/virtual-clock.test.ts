import { readFile } from 'node:fs/promises';
import { interval, lastValueFrom, take, timer, toArray } from 'rxjs';
import { expect, test } from 'vitest';
import { MemoryNetwork } from '../../../src/emulation/index.js';

test('events fire by time, and in the order made when times are equal', async () => {
  const network = new MemoryNetwork();
  const log: string[] = [];
  const after = (time: number, name: string) => network.sleep(time).then(() => log.push(`${name}@${network.now()}`));
  await network.run(() => Promise.all([after(3_600_000, 'a'), after(0.5, 'b'), after(0.5, 'c')]));
  expect(log).toEqual(['b@0.5', 'c@0.5', 'a@3600000']);
});

test('every chain of promises and ticks ends before the next event', async () => {
  const network = new MemoryNetwork();
  const time = await network.run(async () => {
    void network.sleep(2);
    await network.sleep(1);
    for (let step = 0; step < 500; step++) await new Promise((resolve) => process.nextTick(resolve));
    return network.now();
  });
  expect(time).toBe(1);
});

test('RxJS operators run on it, and leave nothing when unsubscribed', async () => {
  const network = new MemoryNetwork();
  timer(5, network.scheduler).subscribe().unsubscribe();
  expect(network.pending).toBe(0);
  const ticks = await network.run(() => lastValueFrom(interval(1000, network.scheduler).pipe(take(3), toArray())));
  expect([ticks, network.now(), network.pending]).toEqual([[0, 1, 2], 3000, 0]);
});

test('time stops when the task ends, and the next run carries on from there', async () => {
  const network = new MemoryNetwork();
  const later = network.sleep(50);
  await network.run(() => network.sleep(10));
  expect(network.now()).toBe(10);
  await network.run(() => later);
  expect(network.now()).toBe(50);
});

test('an aborted sleep rejects and is forgotten', async () => {
  const network = new MemoryNetwork();
  const controller = new AbortController();
  const sleep = network.sleep(10, controller);
  controller.abort();
  await expect(sleep).rejects.toMatchObject({ code: 'ABORT_ERR' });
  expect(network.pending).toBe(0);
});

test('the clock stands still for held work', async () => {
  const network = new MemoryNetwork();
  interval(1, network.scheduler).subscribe();
  await network.run(() => network.hold(readFile(new URL(import.meta.url))), { patience: 0 });
  expect(network.now()).toBe(0);
});

test('real work is no deadlock', async () => {
  const network = new MemoryNetwork();
  await network.run(() => readFile(new URL(import.meta.url)).then(() => network.sleep(7)), { patience: 60_000 });
  expect(network.now()).toBe(7);
});

test('a task that waits for nothing is a deadlock', async () => {
  const network = new MemoryNetwork();
  const run = network.run(() => network.sleep(40).then(() => new Promise(() => {})), { patience: 0 });
  await expect(run).rejects.toMatchObject({ code: 'ERR_DEADLOCK', message: expect.stringContaining('at 40 ms') });
});

test('a loop that takes no time is a deadlock', async () => {
  const network = new MemoryNetwork();
  const run = network.run(() => lastValueFrom(interval(0, network.scheduler)));
  await expect(run).rejects.toThrow('time stands still');
});

test('a task that goes on for ever meets its limit', async () => {
  const network = new MemoryNetwork();
  const run = network.run(() => lastValueFrom(interval(300, network.scheduler)), { limit: 1000 });
  await expect(run).rejects.toMatchObject({ name: 'SimulationError', code: 'ERR_TIME_LIMIT' });
  expect(network.now()).toBe(1000);
});

test('an error in the task or in an event rejects the run', async () => {
  const network = new MemoryNetwork();
  await expect(network.run(() => Promise.reject(new Error('task')))).rejects.toThrow('task');
  network.scheduler.schedule(() => {
    throw new Error('event');
  }, 1);
  await expect(network.run(() => network.sleep(2))).rejects.toThrow('event');
  await expect(network.run(() => network.run(() => {}))).rejects.toMatchObject({ code: 'ERR_ALREADY_RUNNING' });
});
