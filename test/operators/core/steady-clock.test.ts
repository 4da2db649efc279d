import { interval, take } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { SteadyClock } from '../../../operators/core/steady-clock.js';
import { MemoryNetwork } from '../../../src/index.js';
import { Lid } from '../../support/lid.js';

const HOUR = 3_600_000;
const radio = { cut() {}, restore() {} };

function onMachine(body) {
  const network = new MemoryNetwork();
  const lid = new Lid(network);
  const clock = new SteadyClock(lid, () => network.now(), network.scheduler);
  const rung = {};
  const note = (name: string) => () => void (rung[name] = Math.round(network.now()));
  return network.run(() => body({ network, lid, clock, rung, note }));
}

describe('a steady clock', () => {
  test.each([
    [-HOUR, 20_000],
    [HOUR, 18_000],
  ])('takes a leap of %i ms for no more than a few seconds', (leap, at) =>
    onMachine(async ({ network, lid, clock, rung, note }) => {
      clock.schedule(note('deadline'), 20_000);
      await network.sleep(5000);
      lid.leap(leap);
      expect(Math.round(clock.now())).toBe(25_000 - at);
      await network.sleep(60_000);
      expect(rung).toEqual({ deadline: at });
    }),
  );

  test('arms anew the timers of a source that counts them by its own time', () =>
    onMachine(async ({ network, rung, note }) => {
      let leap = 0;
      const now = () => network.now() + leap;
      const schedule = (work, delay) => {
        const dueAt = now() + delay;
        const polling = interval(100, network.scheduler).subscribe(
          () => now() >= dueAt && (polling.unsubscribe(), work()),
        );
        return polling;
      };
      const clock = new SteadyClock({ now, schedule }, undefined, network.scheduler);
      clock.schedule(note('deadline'), 1500);
      await network.sleep(1000);
      leap = -HOUR;
      clock.now();
      await network.sleep(5000);
      expect(rung).toEqual({ deadline: 1500 });
    }));

  test('believes a long time in which no timer waited, and leaves no timer of its own', () =>
    onMachine(async ({ network, clock }) => {
      clock.schedule(() => {}, HOUR).unsubscribe();
      expect(network.pending).toBe(0);
      await network.sleep(HOUR);
      expect(clock.now()).toBe(HOUR);
    }));

  test('counts time asleep towards lifetimes alone', () =>
    onMachine(async ({ network, lid, clock, rung, note }) => {
      clock.schedule(note('deadline'), 30_000);
      clock.lifetime.schedule(note('short'), 30_000);
      clock.lifetime.schedule(note('long'), 90_000);
      await network.sleep(1000);
      await lid.sleep(60_000, radio);
      await network.sleep(HOUR);
      expect(rung).toEqual({ short: 62_000, long: 90_000, deadline: 90_000 });
    }));

  test('ends a lifetime that is over before any other timer rings', () =>
    onMachine(async ({ network, lid, clock }) => {
      const order = [];
      clock.schedule(() => order.push('send'), 100);
      clock.lifetime.schedule(() => order.push('expire'), 30_000);
      await lid.sleep(60_000, radio);
      await network.sleep(200);
      expect(order).toEqual(['expire', 'send']);
    }));

  test("serves RxJS's operators", () =>
    onMachine(async ({ network, clock }) => {
      const times = [];
      interval(5000, clock)
        .pipe(take(3))
        .subscribe(() => times.push(network.now()));
      await network.sleep(60_000);
      expect([times, network.pending]).toEqual([[5000, 10_000, 15_000], 0]);
    }));
});
