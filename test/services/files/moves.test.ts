import { describe, expect, it } from 'vitest';
import { generateIdentity, generateKey } from '../../../src/index.js';
import { seededBytes } from '../../support/worlds.js';
import { FAR, field, NEAR } from './field.js';
import { natFor } from './nat.js';

const FILE = seededBytes(300_000);
const [alpha, bravo] = [generateIdentity(), generateIdentity()];
const key = generateKey();
const as = (identity, { publicKey }) => ({ identity, peers: [{ publicKey }] });

describe.each([
  ['plain', {}, {}],
  ['with a key', { key }, { key }],
  ['with identities', as(alpha, bravo), as(bravo, alpha)],
])('a sender whose address changes, %s', (_, sending, listening) => {
  /** `onWrite` is given the function that changes the address, and the network. */
  function transfer(onWrite) {
    const { network, link, listener, sender } = field('message', { rate: 1e6, delay: 50 });
    const rebind = natFor(network, NEAR);
    let written = 0;
    return network.run(async () => {
      const far = await listener({
        socket: listening,
        timeout: 10_000,
        onWrite: async (data) => onWrite((written += data.length), rebind, network),
      });
      const near = await sender({ socket: sending, timeout: 10_000 });
      expect([await near.file([FILE]), far.failures, far.bytes().equals(FILE)]).toEqual(['delivered', [], true]);
      expect(link.forward.stats.bytes).toBeLessThan(1.35 * FILE.length);
    });
  }

  it('goes on where it was, each time', () => transfer((_, rebind) => rebind()));

  it('goes on while earlier records wait in the queue', () =>
    transfer(async (written, rebind, network) => {
      if (written < 100_000) for (const wait of [500, 500, 3000]) await network.sleep(wait).then(rebind);
    }));

  it('gets the receipt when it has nothing left to send', () =>
    transfer((written, rebind, network) => written === FILE.length && network.sleep(500).then(rebind)));
});

it('follows a sender of datagrams between two records, and after the last', () => {
  const { network, listener, sender } = field('datagram', { delay: 50 });
  const rebind = natFor(network, NEAR);
  async function* input() {
    yield Buffer.from('one');
    await network.sleep(100).then(rebind);
    yield Buffer.from('two');
  }
  return network.run(async () => {
    const onWrite = async (data) => void (`${data}` === 'two' && (await network.sleep(100).then(rebind)));
    const far = await listener({ onWrite });
    expect([await (await sender()).file(input()), far.failures, `${far.bytes()}`]).toEqual(['delivered', [], 'onetwo']);
  });
});

it.each([
  ['message', 3],
  ['datagram', 0],
] as const)('via %s, another sender with the same id does not take a transfer over', (via, offset) => {
  const { network, listener, sender } = field(via, { delay: 50 });
  return network.run(async () => {
    const far = await listener();
    const [first, second, third] = [await sender(), await sender(), await sender()];
    const tell = ({ endpoint }, record) => endpoint.send({ id: 7, ...record }, [FAR, 7000]);
    await tell(first, { type: 'start', name: 'a' });
    await tell(first, { type: 'data', offset: 0, data: Buffer.from('one') });
    await tell(second, { type: 'data', offset, data: Buffer.from('theirs') });
    await tell(third, { type: 'cancel' });
    await tell(first, { type: 'data', offset: 3, data: Buffer.from('two') });
    await network.sleep(1000);
    expect([`${far.bytes()}`, far.failures]).toEqual(['onetwo', [expect.stringContaining('missed the start')]]);
  });
});
