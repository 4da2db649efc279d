// One station as a process: `radio-peer.js ROLE`, in JSON. It prints a line when it is ready, and answers each line
// that names a step with one that holds the step's result.
import { createInterface } from 'node:readline';
import { REAL_WORLD } from './link-roles.js';
import { openStation } from './radio-station.js';

const station = await openStation(JSON.parse(process.argv[2]), REAL_WORLD);
console.log('{}');
process.stdin.on('end', () => process.exit());
for await (const step of createInterface(process.stdin)) console.log(JSON.stringify((await station[step]()) ?? {}));
