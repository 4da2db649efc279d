import { Subscription } from 'rxjs';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../operators/core/random.js';
import { ClockedRadio } from '../../../operators/link/clocked-radio.js';
import { RadioModel } from '../../../operators/link/radio-model.js';

test('a packet does not join a transmission that ended while the timer was late', () => {
  let now = 0;
  const model = new RadioModel({ rate: 8000, keyUp: 300, persistence: 1 }, seededRandom(1), now);
  const radio = new ClockedRadio(model, { now: () => now, schedule: () => new Subscription() });
  const arrivals: number[] = [];
  for (const station of 'ab') model.add(station);
  for (now of [0, 450])
    radio.offer('a', { size: 100, tos: 0, isFor: () => true, arrive: (_, at) => arrivals.push(at) });
  model.advance(10_000);
  expect(arrivals).toEqual([400, 850]);
});
