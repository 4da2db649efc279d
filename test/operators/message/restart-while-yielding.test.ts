import { expect, it } from 'vitest';
import { RateControl } from '../../../operators/message/control/rate-control.js';

it('still has a time to send at when the peer restarts during a yield', () => {
  const control = new RateControl(512, { rate: 1_000_000, delay: 30 });
  control.phase = 'yield';
  control.interrupted(0);
  control.path.restart();

  let now = 0;
  for (let packets = 0; packets < 200; packets++) {
    control.sent(512, now, false);
    now = Math.max(now, control.sendAt(false));
  }
  expect(now).toBeLessThan(2000);
  expect(control.phase).toBe('cruise');
});
