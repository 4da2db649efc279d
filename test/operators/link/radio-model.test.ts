import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../../operators/core/random.js';
import { MAX_WAITING_PACKETS, RadioModel } from '../../../operators/link/radio-model.js';
import type { RadioOptions } from '../../../operators/link/radio-settings.js';

/** A byte takes a millisecond, and a station that hears quiet always keys up. */
function channel(options: RadioOptions = {}, seed = 1) {
  const model = new RadioModel({ rate: 8000, keyUp: 300, persistence: 1, ...options }, seededRandom(seed), 0);
  for (const name of 'abcd') model.add(name);
  const arrivals: string[] = [];
  return {
    model,
    send(at: number, from: string, to: string, size = 100) {
      model.advance(at - 0.001);
      const arrive = (station: string, time: number) => arrivals.push(`${from}>${station} ${time}`);
      return model.offer(at, from, { size, tos: 0, isFor: (station) => to.includes(station), arrive });
    },
    finish() {
      model.advance(1e9);
      return arrivals;
    },
  };
}

const HIDDEN = [
  ['a', 'b'],
  ['b', 'c'],
];

describe('RadioModel', () => {
  it('keys up once for all that waits or joins, and again after the queue has run dry', () => {
    const { model, send, finish } = channel({ delay: 7 });
    for (const at of [0, 0, 450, 601]) send(at, 'a', 'b');
    expect(finish()).toEqual(['a>b 407', 'a>b 507', 'a>b 607', 'a>b 1008']);
    expect(model.stats).toMatchObject({ packets: 4, bytes: 400, keyUps: 2, airTime: 1000, deepestQueue: 200 });
    expect(model.nextAt).toBe(Infinity);
  });

  it('ends a burst once the longest has passed, and waits a slot', () => {
    const { send, finish } = channel({ maxBurst: 450, slotTime: 50 });
    for (let count = 0; count < 3; count++) send(0, 'a', 'b');
    expect(finish()).toEqual(['a>b 400', 'a>b 500', 'a>b 950']);
  });

  it('sends a packet a transmission when the key-up outlasts the longest burst', () => {
    const { send, finish } = channel({ maxBurst: 0 });
    for (let count = 0; count < 2; count++) send(0, 'a', 'b');
    expect(finish()).toEqual(['a>b 400', 'a>b 900']);
  });

  it('waits slot by slot for a carrier that it has noticed', () => {
    const { send, finish } = channel();
    send(0, 'a', 'b');
    send(21, 'b', 'a');
    expect(finish()).toEqual(['a>b 400', 'b>a 821']);
  });

  it('keys up over a carrier too young to notice, and is deaf while it sends', () => {
    const { model, send, finish } = channel();
    send(0, 'a', 'b');
    send(19, 'b', 'a');
    expect(finish()).toEqual([]);
    expect(model.stats).toMatchObject({ collided: 2, lost: 0, stations: { a: { collided: 1 }, c: { collided: 0 } } });
  });

  it("loses just the packets that a hidden station's transmission touches, key-up included", () => {
    const { model, send, finish } = channel({ hears: HIDDEN });
    for (let count = 0; count < 8; count++) send(0, 'a', 'b');
    send(450, 'c', 'b');
    expect(finish()).toEqual(['a>b 400', 'a>b 1000', 'a>b 1100']);
    expect(model.stats.stations).toMatchObject({ a: { collided: 5 }, c: { collided: 1 } });
  });

  it('decides for each receiver by what that one hears', () => {
    const { model, send, finish } = channel({ hears: [...HIDDEN, ['a', 'd']] });
    send(0, 'a', 'abcd');
    send(50, 'c', '');
    expect(finish()).toEqual(['a>d 400']);
    expect(model.stats).toMatchObject({ collided: 1, unheard: 1 });
  });

  it('keys up in a quiet slot with the chance given', () => {
    const { send, finish } = channel({ persistence: 0.25 });
    for (let count = 0; count < 2000; count++) send(count * 10_000, 'a', 'b');
    const slots = finish().map((arrival) => ((Number(arrival.slice(4)) % 10_000) - 400) / 100);
    expect(slots.filter((waited) => waited === 0).length / 2000).toBeCloseTo(0.25, 1);
    expect(slots.reduce((sum, waited) => sum + waited) / 2000).toBeCloseTo(3, 0);
  });

  it("bounds each station's own queue, and drops what is over the MTU", () => {
    const { model, send } = channel({ queue: 200, mtu: 500 });
    const fates = [send(0, 'a', 'b'), send(0, 'a', 'b'), send(0, 'a', 'b'), send(0, 'b', 'a', 500)];
    expect([...fates, send(0, 'c', 'a', 501)]).toEqual([undefined, undefined, 'overflowed', undefined, 'oversized']);
    expect(model.stats).toMatchObject({ overflowed: 1, oversized: 1, stations: { a: { overflowed: 1 } } });
  });

  it('bounds the queue of a channel with no rate', () => {
    const { model, send } = channel({ rate: Infinity });
    for (let count = 0; count <= MAX_WAITING_PACKETS; count++) send(0, 'a', 'b');
    expect(model.stats.overflowed).toBe(1);
  });

  it('loses the packets that end during an outage, whenever they were offered', () => {
    const { send, finish } = channel({ outages: [{ start: 450, duration: 100 }] });
    for (let count = 0; count < 3; count++) send(0, 'a', 'b');
    expect(finish()).toEqual(['a>b 400', 'a>b 600']);
  });

  it('frees the air when a station is removed', () => {
    const { model, send, finish } = channel();
    send(0, 'a', 'b');
    send(50, 'c', 'b');
    model.remove('a');
    expect(finish()).toEqual(['c>b 450']);
    expect(Object.keys(model.stats.stations)).toEqual(['b', 'c', 'd']);
  });

  it('accounts for every packet, and never delivers two that overlap at one receiver', () => {
    const station = fc.constantFrom(...'acd');
    const offers = fc.array(fc.tuple(fc.nat(700), station), { maxLength: 40 });
    fc.assert(
      fc.property(offers, fc.nat(), (list, seed) => {
        const { model, send, finish } = channel({ hears: HIDDEN, loss: 0.2, queue: 300, persistence: 0.5 }, seed);
        let now = 0;
        for (const [gap, from] of list) send((now += gap), from, 'b');
        const times = finish().map((arrival) => Number(arrival.slice(4)));
        const { lost, collided, unheard, overflowed } = model.stats;
        expect(times.length + lost + collided + unheard + overflowed).toBe(list.length);
        expect(times.filter((time, index) => time - times[index - 1] < 100)).toEqual([]);
      }),
    );
  });

  it.each([
    [{ keyUp: -1 }, 'keyUp must be'],
    [{ keyUp: undefined }, 'keyUp must be'],
    [{ maxBurst: NaN }, 'maxBurst must be'],
    [{ slotTime: 0 }, 'slotTime must be'],
    [{ persistence: 0 }, 'persistence must be'],
    [{ senseDelay: '20' }, 'senseDelay must be'],
    [{ hears: ['a', 'b'] }, 'hears must be a list of lists'],
    [{ maxburst: 1 }, 'did you mean maxBurst?'],
    [{ loss: 2 }, 'loss must be'],
  ])('refuses %o, and keeps its settings', (options, message) => {
    const { model } = channel();
    const before = model.settings;
    expect(() => model.configure(options as RadioOptions, 0)).toThrow(message);
    model.configure({}, 0);
    expect(model.settings).toEqual(before);
  });
});
