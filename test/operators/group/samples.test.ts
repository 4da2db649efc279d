import { expect, test } from 'vitest';
import { Path, type Mark } from '../../../operators/group/sending/echo-path.js';
import { Tempo } from '../../../operators/group/tempo.js';
import { decodePacket, encodePacket } from '../../../operators/group/wire/packet.js';

test('answers that were held up together count as one wild round trip, and a later one confirms it', () => {
  const clock = { time: 0, now: () => clock.time };
  const tempo = new Tempo(clock, { overhead: 28 });
  tempo.measure(100);
  clock.time = 60_000;
  for (const sample of [50_000, 48_000, 46_000]) tempo.measure(sample);
  expect(tempo.roundTrip).toBe(3100);
  clock.time = 68_000;
  tempo.measure(8000);
  expect(tempo.roundTrip).toBe(8000);
});

test('a wild first round trip is forgotten at the second', () => {
  const tempo = new Tempo({ now: () => 0 }, { overhead: 28 });
  for (const sample of [50_000, 100]) tempo.measure(sample);
  expect(tempo.roundTrip).toBe(100);
});

test('a round trip that is too good is believed once a later mark shows it again', () => {
  const path = new Path();
  const baseAfter = (sentAt: number, at: number) => {
    path.answer({ mark: { sentAt } as Mark, at, symbols: 0, stamp: undefined });
    return path.base;
  };
  expect([baseAfter(0, 600), baseAfter(1000, 1020), baseAfter(1010, 1021)]).toEqual([600, 600, 600]);
  expect([baseAfter(2000, 2600), baseAfter(3000, 3100), baseAfter(3200, 3300)]).toEqual([600, 600, 100]);
});

test("an echo's stamp is two bytes at its end, which may be missing", () => {
  const packet = {
    tag: 1,
    sender: 2,
    multicast: false,
    to: [],
    body: { type: 'echo', number: 3, symbols: 4 },
  } as const;
  const stamped = encodePacket({ ...packet, body: { ...packet.body, stamp: 5 } });
  expect(stamped.toString('hex')).toBe('bc00000001000000020e00000300040005');
  expect(decodePacket(stamped)).toMatchObject({ body: { stamp: 5 } });
  expect(decodePacket(stamped.subarray(0, -2))).toEqual(packet);
});
