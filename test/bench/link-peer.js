// One end of a flow as a process: `link-peer.js FLOW [ADDRESS]`, both JSON. With an address it sends.
// It prints a line when it is ready, goes on when it reads one, and prints what it saw.
import { once } from 'node:events';
import { REAL_WORLD as world, receive, send } from './link-roles.js';

const [flow, address] = process.argv.slice(2).map((text) => JSON.parse(text));

const { port, finish } = address ? { finish: await send(flow, address, world) } : await receive(flow, world);
console.log(JSON.stringify({ port }));
process.stdin.on('end', () => process.exit(1));
await once(process.stdin, 'data');
process.stdout.write(`${JSON.stringify(await finish())}\n`, () => process.exit());
