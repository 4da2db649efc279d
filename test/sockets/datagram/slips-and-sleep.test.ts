import { expect, test } from 'vitest';
import { DatagramSocket, MemoryNetwork, type Address } from '../../../src/index.js';
import { Lid } from '../../support/lid.js';

const TO: Address = ['10.0.0.2', 7000];

function onLink(scenario: (world) => Promise<void>) {
  const network = new MemoryNetwork({ seed: 1 });
  const [near, far] = [network.host('10.0.0.1'), network.host(TO[0])];
  network.link(near, far, { delay: 10 });
  return network.run(() => scenario({ network, near, far, lid: new Lid(network) }));
}

test('each call warns of an option that it does not have', () =>
  onLink(async ({ near }) => {
    const socket = await DatagramSocket.open({ carrier: near, port: 7000 } as never);
    const settings = [];
    socket.events$.subscribe((event) => event.type === 'warning' && settings.push(event.setting));
    await socket.send('a', TO, { priority: 'urgent' } as never);
    await socket.flush({ timeout: 1 } as never);
    await socket.close({ lingr: 1 } as never);
    expect(settings).toEqual(['port', 'priority', 'timeout', 'lingr']);
  }));

test.each([3_600_000, -3_600_000])("a leap of the sender's clock by %i ms keeps the pace", (leap) =>
  onLink(async ({ network, near, lid }) => {
    const socket = await DatagramSocket.open({ carrier: near, scheduler: lid, rate: 10_000 });
    const sent = socket.send(Buffer.alloc(10_000), TO);
    await network.sleep(1000);
    lid.leap(leap);
    await sent;
    expect(network.now()).toBeGreaterThan(7500);
    expect(network.now()).toBeLessThan(12_000);
  }),
);

test('fragments from before a sleep are not joined to later ones with the same id', () =>
  onLink(async ({ network, near, far, lid }) => {
    const receiver = await DatagramSocket.open({ carrier: far, bind: TO, scheduler: lid });
    const sendOnly = async (fill: string, kept: number) => {
      const socket = await DatagramSocket.open({ carrier: near, bind: ['', 7000], random: () => 0 });
      let index = 0;
      const stop = network.intercept(() => (index++ === kept ? 0 : 'drop'));
      await socket.send(Buffer.alloc(600, fill), TO);
      await Promise.all([socket.close(), network.sleep(100)]);
      stop();
    };
    await sendOnly('a', 0);
    await lid.sleep(60_000, far);
    await sendOnly('b', 1);
    expect(receiver.stats).toMatchObject({ packetsReceived: 2, datagramsReceived: 0, datagramsLost: 1 });
  }));
