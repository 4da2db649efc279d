// A carrier of your own, with call signs for addresses. Its radio channel is a BroadcastChannel, which all threads hear.
import { Subject } from 'rxjs';
import { MessageSocket } from 'tactical-middleware';

/** @returns {import('tactical-middleware').Carrier} */
export function station(callSign, frequency) {
  const inUse = new Set();
  return {
    name: 'call-sign',
    addressing: {
      description: 'a call sign of 2 to 7 letters',
      overhead: 18,
      canonical: (text) => (/^[a-z]{2,7}$/i.test(text) ? text.toUpperCase() : undefined),
    },
    link: { mtu: 256 },
    async openPackets({ bind }) {
      let number = bind[1] || 49_152;
      while (bind[1] === 0 && inUse.has(number)) number++;
      if (inUse.has(number)) throw Object.assign(new Error(`port ${number} is in use`), { code: 'EADDRINUSE' });
      inUse.add(number);

      const address = [callSign, number];
      const packets$ = new Subject();
      let channel = new BroadcastChannel(frequency);
      channel.onmessage = ({ data: { from, to, bytes } }) => {
        if (to[0] === callSign && to[1] === number) packets$.next({ data: Buffer.from(bytes), address: from });
      };
      return {
        address,
        packets$,
        send({ data, address: to }, done) {
          channel?.postMessage({ from: address, to, bytes: new Uint8Array(data) });
          done?.(channel ? undefined : Object.assign(new Error('the port is closed'), { code: 'ERR_SOCKET_CLOSED' }));
          return true;
        },
        async close() {
          if (channel) inUse.delete(number);
          channel?.close();
          channel = undefined;
          packets$.complete();
        },
      };
    },
  };
}

if (process.argv[1] === import.meta.filename) {
  const post = await MessageSocket.open({ carrier: station('ZERO', '51.5 MHz'), bind: ['', 7000] });
  const patrol = await MessageSocket.open({ carrier: station('BRAVO', '51.5 MHz') });
  await patrol.send('Bridge is out. '.repeat(100), ['zero', 7000]);
  const { data, address } = await post.receive();
  console.log(`${data.length} bytes from ${address[0]}, in ${patrol.stats.packetsSent} packets`);
  await Promise.all([patrol.close(), post.close()]);
}
