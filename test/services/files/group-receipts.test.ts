import { expect, it } from 'vitest';
import { MessageSocket } from '../../../src/index.js';
import { seededBytes } from '../../support/worlds.js';
import { FAR, field } from './field.js';

const FILE = seededBytes(100_000);
const JOINING = { member: [[FAR, 7000]] };
const noSpace = () => Promise.reject(Object.assign(new Error('no space'), { code: 'ENOSPC' }));

it.each([0, 60_000])('names the member that fails to store a file after %i ms, and serves the other', (delay) => {
  const { network, notes, listener, sender } = field('group', { delay: 50 });
  return network.run(async () => {
    const good = await listener();
    await listener({ port: 7001, flags: JOINING, onWrite: () => network.sleep(delay).then(noSpace) });
    await network.sleep(5000);
    expect(await (await sender()).file([FILE])).toBe('not everything reached 10.0.0.2:7001');
    expect(notes).toContain('Not delivered to 10.0.0.2:7001: the listener cannot write it: no space left on device.');
    expect(good.bytes().equals(FILE)).toBe(true);
  });
});

it('does not count another sender as one who has the file', () => {
  const { network, notes, listener, sender } = field('group', { delay: 50 });
  return network.run(async () => {
    const far = await listener();
    const [near] = [await sender(), await sender()];
    await network.sleep(5000);
    expect(await near.file([FILE])).toBe('delivered');
    expect(notes.join()).toMatch(/Not for 10.0.0.1:\d+: it is a tmw send/);
    await far.endpoint.close();
    expect(await near.file([FILE])).toBe('no member of the group convoy takes files');
  });
});

it('does not call a file delivered to a member that gives no receipts', () => {
  const { network, far, notes, sender } = field('group', { delay: 50 });
  return network.run(async () => {
    const socket = await MessageSocket.open({ carrier: far, bind: ['', 7000] });
    (await socket.join('convoy')).messages$.subscribe();
    expect(await (await sender()).file([FILE])).toBe('unconfirmed');
    expect(notes.at(-1)).toMatch(/^No receipt from 10.0.0.2:7000/);
  });
});

it('names a member that has crashed, and still serves the other', () => {
  const { network, far, notes, listener, sender } = field('group', { delay: 50 });
  return network.run(async () => {
    const good = await listener();
    const doomed = await MessageSocket.open({ carrier: far, bind: ['', 7001] });
    await doomed.join('convoy', { members: JOINING.member });
    const near = await sender();
    await network.sleep(5000).then(() => doomed.abort());
    expect(await near.plain([Buffer.from('halt')])).toBe('not everything reached 10.0.0.2:7001');
    expect([`${good.bytes()}`, notes.join()]).toEqual([
      'halt',
      expect.stringContaining('Not delivered to 10.0.0.2:7001'),
    ]);
  });
});

it('reaches a silent member by multicast with the redundancy asked for, and confirms nothing', async () => {
  const bytesWith = (redundancy) => {
    const { network, near, far, listener, sender } = field('group', { delay: 50, shared: true });
    const multicast = ['239.1.2.3', 7100];
    return network.run(async () => {
      const silent = await listener({ flags: { multicast, silent: true } });
      const sending = await sender({ socket: { rate: 1e6 }, flags: { member: undefined, multicast, redundancy } });
      expect(await sending.file([FILE])).toBe('unconfirmed');
      await network.sleep(5000);
      expect([silent.bytes().equals(FILE), far.stats.packetsSent]).toEqual([true, 0]);
      return near.stats.bytesSent;
    });
  };
  expect((await bytesWith(0.5)) / (await bytesWith(undefined))).toBeCloseTo(1.5, 1);
});

it('fails when this machine cannot multicast, although a silent member would not have answered', () => {
  const { network, notes, sender } = field('group');
  return network.run(async () => {
    const near = await sender({ flags: { member: undefined, multicast: ['239.1.2.3', 7100] } });
    expect(await near.plain([Buffer.from('halt')])).toBe('not everything reached 239.1.2.3:7100');
    expect(notes.at(-1)).toContain('ENETUNREACH');
  });
});

it('hands the interface on to the group, which checks it', () => {
  const { network, listener } = field('group', { shared: true });
  const flags = { multicast: ['239.1.2.3', 7100], interface: 'fd00::2' };
  return network.run(() => expect(listener({ flags })).rejects.toThrow('a local IPv4 address'));
});
