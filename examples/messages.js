// Assured messages with priorities: an urgent report overtakes a map that is already on its way.
import { MessageSocket } from 'tactical-middleware';

const post = await MessageSocket.open({ bind: ['127.0.0.1', 0] });
const patrol = await MessageSocket.open({ rate: 2_000_000, priorityTos: { urgent: 0xb8 } });

post.messages$.subscribe(({ data, priority }) => console.log(`${priority}: ${data.length} bytes`));

// Each promise resolves when the post has the whole message.
await Promise.all([
  patrol.send(Buffer.alloc(100_000), post.address, { priority: 'bulk' }),
  patrol.send('Bridge is out', post.address, { priority: 'urgent' }),
]);

await Promise.all([patrol.close(), post.close()]);
