// An hour of position reports over a combat net radio that fades for five minutes, run in a moment.
import { DatagramSocket, MemoryNetwork } from 'tactical-middleware';

const MINUTE = 60_000;

const network = new MemoryNetwork({ seed: 1 });
const [patrol, base] = [network.host('10.0.0.1'), network.host('10.0.0.2')];
const link = network.link(patrol, base, { profile: 'cnr', outages: [{ start: 20 * MINUTE, duration: 5 * MINUTE }] });

await network.run(async () => {
  // The carrier is the only thing that differs from a deployment.
  const sender = await DatagramSocket.open({ carrier: patrol, profile: 'cnr' });
  const receiver = await DatagramSocket.open({ carrier: base, bind: ['', 5005] });

  let lastHeard = 0;
  let longestSilence = 0;
  receiver.datagrams$.subscribe(() => {
    longestSilence = Math.max(longestSilence, network.now() - lastHeard);
    lastHeard = network.now();
  });

  while (network.now() < 60 * MINUTE) {
    await sender.send(JSON.stringify({ lat: 63.43, lon: 10.39, at: network.now() }), [base.address, 5005]);
    await network.sleep(2000);
  }

  console.log(`${receiver.stats.datagramsReceived} of ${sender.stats.datagramsSent} reports arrived`);
  console.log(`longest silence: ${Math.round(longestSilence / 1000)} s`);
  console.log(`on the air: ${link.forward.stats.bytes} IP bytes`);
  await Promise.all([sender.close(), receiver.close()]);
});
