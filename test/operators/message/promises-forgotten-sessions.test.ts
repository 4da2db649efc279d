import { Subject, VirtualTimeScheduler } from 'rxjs';
import { expect, test } from 'vitest';
import { decodePackets, receiveMessages, seededRandom } from '../../../operators/index.js';

test('65,536 forgotten sessions are kept against repeats, and then the oldest goes', () => {
  const packets$ = new Subject();
  let delivered = 0;
  const receiving = packets$
    .pipe(decodePackets(), receiveMessages({ scheduler: new VirtualTimeScheduler(), random: seededRandom(1) }))
    .subscribe(() => delivered++);
  function isDelivered(session: number): boolean {
    const [data, before] = [Buffer.from('8ad7000000000000000000', 'hex'), delivered];
    data.writeUInt32BE(session, 2);
    packets$.next({ data, address: ['10.0.0.1', 7000] });
    return delivered > before;
  }

  // One address has four sessions at a time, so each further one makes the receiver forget another.
  for (let session = 0; session < 65_536; session++) isDelivered(session);
  expect([delivered, isDelivered(0)]).toEqual([65_536, false]);
  for (let session = 65_536; session < 65_546; session++) isDelivered(session);
  expect([isDelivered(1), isDelivered(100)]).toEqual([true, false]);
  receiving.unsubscribe();
});
