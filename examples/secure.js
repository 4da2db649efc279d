// Two ways to protect messages: a key that every node holds, and an identity for each node.
import { generateIdentity, generateKey, MessageSocket } from 'tactical-middleware';

const bind = ['127.0.0.1', 0];

// In the field, `tmw keygen network.key` makes the key, and `keyFile` names it.
const key = generateKey();
const post = await MessageSocket.open({ bind, key });
const patrol = await MessageSocket.open({ bind, key });
await patrol.send('Bridge is intact', post.address);
console.log(`under the network key: ${(await post.receive()).data}`);
await Promise.all([patrol.close(), post.close()]);

const [alpha, bravo] = [generateIdentity(), generateIdentity()];
const base = await MessageSocket.open({ bind, identity: alpha, peers: [{ publicKey: bravo.publicKey }] });
const scout = await MessageSocket.open({
  bind,
  identity: bravo,
  peers: [{ publicKey: alpha.publicKey, address: base.address }],
});
await scout.send('Road is blocked', base.address);
const { data, address, publicKey } = await base.receive();
console.log(`from ${publicKey === bravo.publicKey ? 'bravo' : 'someone else'}: ${data}`);

await base.removePeer(bravo.publicKey);
await base.send('New orders', address).catch((error) => console.log(`after bravo is removed: ${error.code}`));
await Promise.all([scout.close(), base.close()]);
