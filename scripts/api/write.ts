// Rewrites api/current from the package that is built here, or in the folder that is named.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { CURRENT, inspect, ROOT } from './report.js';

const { report, breaks } = await inspect(resolve(process.argv[2] ?? ROOT));
rmSync(CURRENT, { recursive: true, force: true });
mkdirSync(CURRENT);
for (const [name, text] of Object.entries(report)) writeFileSync(join(CURRENT, name), text);

if (breaks.length > 0) {
  console.error(`This breaks what was released:\n  ${breaks.join('\n  ')}`);
  console.error('Mend each, or give its line and the reason why it is harmless in api/exceptions.json.');
  process.exitCode = 1;
}
