import { expect, test } from 'vitest';
import { BestEffortIntake } from '../../../operators/message/receiver/best-effort-intake.js';

test('no message is delivered twice once there are too many gaps to remember, and a long one still ends', () => {
  const delivered: number[] = [];
  const intake = new BestEffortIntake(
    { maxMessageSize: 100, runs: () => false },
    ({ data }) => delivered.push(data.readUInt16BE()),
    (reason) => expect.fail(reason),
  );
  const take = (id: number, type: 'whole' | 'fragment' = 'whole', position = 0, end = 3) => {
    const data = Buffer.of(0, id >> 8, id).subarray(position, end);
    intake.take({ type, id, position, size: position === 0 ? 3 : 0, data }, 'normal', true);
  };
  const evens = Array.from({ length: 3000 }, (_, index) => 2 * index + 2);

  take(1, 'fragment', 0, 2);
  for (const id of evens) take(id);
  take(1, 'fragment', 2);
  for (const id of [1, ...evens, 3, 5999, 5999]) take(id);
  expect(delivered).toEqual([...evens, 1, 5999]);
});
