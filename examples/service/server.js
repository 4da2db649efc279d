import { serve } from './service.js';

const port = Number(process.argv[2] ?? 7000);
// JSON quoting keeps a sender's control characters off the terminal.
const socket = await serve({ bind: ['', port] }, (text, [host]) => console.log(host, JSON.stringify(text)));
console.log(`Taking reports on port ${socket.address[1]}. Ctrl-C ends it.`);
process.once('SIGINT', () => socket.close());
