import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { abortable, onAbort } from '../../../operators/core/abort.js';

const listenersOf = (signal) => getEventListeners(signal, 'abort').length;

test("a wait gives the work's result or error, and then stops listening", async () => {
  const { signal } = new AbortController();
  expect(await abortable(Promise.resolve(7), signal)).toBe(7);
  await expect(abortable(Promise.reject(new Error('failed')), signal)).rejects.toThrow('failed');
  await new Promise(setImmediate);
  expect(listenersOf(signal)).toBe(0);
});

test("an abort rejects with the signal's reason, and the work's later failure is not left unhandled", async () => {
  const controller = new AbortController();
  const failsLater = () => new Promise((_, reject) => setImmediate(reject, new Error('late')));
  const waits = [abortable(failsLater(), controller.signal)];
  controller.abort('why');
  waits.push(abortable(failsLater(), controller.signal));
  for (const wait of waits) await expect(wait).rejects.toMatchObject({ name: 'AbortError', cause: 'why' });
  await new Promise(setImmediate);
});

test('handlers share one listener and run latest first, except those that have stopped', () => {
  const controller = new AbortController();
  const ran = [];
  const stops = [0, 1, 2, 3].map((n) =>
    onAbort(controller.signal, () => {
      ran.push(n);
      stops[1]();
    }),
  );
  stops[2]();
  expect(listenersOf(controller.signal)).toBe(1);
  controller.abort();
  expect([ran, listenersOf(controller.signal)]).toEqual([[3, 0], 0]);
});
