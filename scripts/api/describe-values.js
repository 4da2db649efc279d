// Prints what a program finds when it imports an entry point, and which `instanceof` holds, a fact a line.
import { pathToFileURL } from 'node:url';

const [entry, file] = process.argv.slice(2);
const values = Object.entries(await import(pathToFileURL(file).href));
const classes = values.filter(([, value]) => typeof value === 'function' && value.prototype);

for (const [name, value] of values) {
  console.log(`${entry} exports the ${typeof value} ${name}`);
  for (const [baseName, base] of classes) {
    if (value?.prototype instanceof base) console.log(`${entry} exports ${name} as a kind of ${baseName}`);
  }
}
