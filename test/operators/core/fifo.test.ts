import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Fifo } from '../../../operators/core/fifo.js';

test('a Fifo behaves as an array does, also once it has compacted itself', () => {
  const step = fc.tuple(fc.constantFrom('push', 'shift', 'unshift', 'delete'), fc.nat(150));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const [fifo, model] = [new Fifo<number>(), []];
      let made = 0;
      for (const [action, count] of steps) {
        for (let n = 0; n < count; n++) {
          if (action === 'shift') {
            expect(fifo.shift()).toBe(model.shift());
          } else if (action === 'delete') {
            const item = (n * count) % (made + 1);
            fifo.delete(item);
            if (model.includes(item)) model.splice(model.indexOf(item), 1);
          } else {
            for (const queue of [fifo, model]) queue[action](made);
            made++;
          }
        }
        expect([[...fifo], fifo.length, fifo.peek(), fifo.at(-1)]).toEqual([model, model.length, model[0], undefined]);
      }
      fifo.clear();
      expect([...fifo]).toEqual([]);
    }),
    { seed: 1, numRuns: 50 },
  );
});
