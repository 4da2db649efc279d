import { expect, test } from 'vitest';
import { MessageSocket } from '../../../src/index.js';
import { FAR, field, NEAR } from './field.js';

const REPORT = '<event uid="alpha-7" type="a-f-G-U-C" how="m-g"><point lat="51.5072" lon="-0.1276"/></event>';

test('a listener says once that it lacks the dictionary of a sender', () => {
  const { network, near, listener, notes } = field('message', { delay: 20 });
  return network.run(async () => {
    await listener();
    const socket = await MessageSocket.open({ carrier: near, bind: ['', 7001], dictionary: REPORT });
    await Promise.all([1, 2].map(() => socket.send(REPORT, [FAR, 7000], { compress: true })));
    expect(notes).toEqual([expect.stringContaining(`${NEAR}:7001 uses a dictionary that is not in dictionary_file`)]);
  });
});
