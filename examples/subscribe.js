// Style one: subscribe. Datagrams are pushed to every subscriber as they arrive.
import { DatagramSocket } from 'tactical-middleware';

const post = await DatagramSocket.open({ bind: ['127.0.0.1', 0] });
const patrol = await DatagramSocket.open();

post.events$.subscribe((event) => console.warn('event:', event));
post.datagrams$.subscribe({
  next({ data, address }) {
    console.log(`${data.length} bytes from port ${address[1]}`);
    if (data.toString() === 'out') post.close();
  },
  complete: () => console.log(`closed after ${post.stats.packetsReceived} packets`),
});

await patrol.send('radio check', post.address);
await patrol.send(Buffer.alloc(20_000), post.address); // leaves as 42 packets that fit the MTU of 512
await patrol.send('out', post.address);
await patrol.close();
