import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ClockOffset } from '../../../operators/message/control/clock-offset.js';
import { QueueGauge } from '../../../operators/message/uplink/queue-gauge.js';
import { SharedWindow } from '../../../operators/message/uplink/shared-window.js';
import { Uplink } from '../../../operators/message/uplink/uplink.js';
import { MemoryNetwork } from '../../../src/index.js';

const newUplink = () => new Uplink(512, {}, new MemoryNetwork().scheduler, 28);

test('no queue is negative, or longer than the round trip that met it', () => {
  const sample = fc.tuple(fc.nat(2), fc.integer({ min: 1, max: 3000 }), fc.constantFrom(40, 512));
  fc.assert(
    fc.property(fc.array(sample, { maxLength: 30 }), fc.nat(5000), (samples, doubt) => {
      const uplink = newUplink();
      const gauges = [0, 1, 2].map(() => Object.assign(new QueueGauge(uplink), { doubt }));
      for (const [peer, roundTrip, size] of samples) {
        const queue = gauges[peer].read(roundTrip, size, 8, 0) ?? 0;
        expect(queue >= 0 && queue <= roundTrip).toBe(true);
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('an empty window is open, however small', () => {
  const uplink = newUplink();
  uplink.window.bytes = 0;
  expect(uplink.isOpen('bulk', false)).toBe(true);
  uplink.charge(512);
  expect(uplink.isOpen('bulk', false)).toBe(false);
});

test('the shared window shrinks for a loss that comes with no queue, and grows again if that stays', () => {
  const window = new SharedWindow(512, { rate: 250_000, delay: 500 });
  const sizes = [window.bytes];
  for (let packet = 0; packet < 400; packet++) {
    const sentAt = 20 * packet;
    window.bound();
    window.settled(sentAt, 512, packet % 3 === 0);
    window.answered({ sentAt, roundTrip: 1000, queue: 0, isQueued: false }, sentAt + 1000);
    if (window.bytes !== sizes.at(-1)) sizes.push(window.bytes);
  }
  const shrank = sizes.findIndex((size, index) => size < sizes[index - 1]);
  expect(shrank).toBeGreaterThan(0);
  expect(sizes.at(-1)).toBeGreaterThan(sizes[shrank]);
});

test('answers that come too soon hide no change of offset that follows, and are believed if they go on', () => {
  const timing = (sentAt: number, delay: number, roundTrip: number) => ({
    sentAt,
    delay,
    roundTrip,
    rise: delay - 500,
    drop: 500 - delay,
  });
  const changes = (...timings) => {
    const offset = new ClockOffset();
    return timings.map((each) => offset.changeIn(each, 50));
  };
  expect(changes(timing(0, 500, 1000), timing(100, 500, 600), timing(800, 900, 1000))).toEqual([0, undefined, 400]);
  expect(changes(timing(0, 500, 1000), timing(100, 500, 600), timing(800, 500, 600))).toEqual([0, undefined, 0]);
});
