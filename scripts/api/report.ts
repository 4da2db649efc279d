import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { typeBreaks } from './compare-types.js';
import { Compiler } from './compiler.js';
import { commandFacts, factBreaks, linesOf, valueFacts } from './facts.js';
import { TypePrinter } from './print-types.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CURRENT = join(ROOT, 'api', 'current');
const RELEASED = join(ROOT, 'api', 'released');
const EXCEPTIONS = join(ROOT, 'api', 'exceptions.json');

interface Manifest {
  exports: Record<string, string | { types: string; default: string }>;
  bin: Record<string, string>;
}

export interface Inspection {
  /** The text of each file of the report, by name. */
  report: Record<string, string>;
  /** What would stop a program or a script that was written for the release, and is not excused. */
  breaks: string[];
}

export function readFolder(folder: string): Record<string, string> {
  return Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
}

/** Describes the built package in a folder, and compares it with the release. */
export async function inspect(folder: string): Promise<Inspection> {
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Manifest;
  const entries: Record<string, string> = {};
  const values: string[] = [];
  for (const [path, target] of Object.entries(manifest.exports)) {
    if (typeof target === 'string') {
      values.push(`${path} is a file`);
      continue;
    }
    const entry = path === '.' ? 'index' : path.slice(2).replaceAll('/', '-');
    entries[entry] = join(folder, target.types);
    values.push(...(await valueFacts(entry, join(folder, target.default))));
  }
  const commands = await Promise.all(Object.values(manifest.bin).map((file) => commandFacts(join(folder, file))));
  const facts = { 'values.txt': values, 'commands.txt': commands.flat() };

  const released = readFolder(RELEASED);
  const declarations = Object.keys(released).filter((name) => name.endsWith('.d.ts'));
  const compiler = new Compiler([...Object.values(entries), ...declarations.map((name) => join(RELEASED, name))]);
  const printer = new TypePrinter(compiler, entries);
  const style = { ...(await resolveConfig(EXCEPTIONS)), parser: 'typescript' };
  const report = Object.fromEntries(Object.entries(facts).map(([name, lines]) => [name, `${lines.join('\n')}\n`]));
  for (const entry of Object.keys(entries)) report[`${entry}.d.ts`] = await format(printer.print(entry), style);

  const pairs = declarations.map((name): [string, string] => [join(RELEASED, name), entries[basename(name, '.d.ts')]!]);
  const breaks = [
    ...pairs.filter(([, today]) => !today).map(([file]) => `The entry point ${basename(file, '.d.ts')} is gone`),
    ...typeBreaks(
      compiler,
      pairs.filter(([, today]) => today),
    ),
    ...Object.entries(facts).flatMap(([name, lines]) => factBreaks(linesOf(released[name]!), lines)),
  ];
  return { report, breaks: unexcused(breaks, JSON.parse(readFileSync(EXCEPTIONS, 'utf8')) as Record<string, string>) };
}

/** @param exceptions The reason for each break that is accepted, by the text that reports it. */
export function unexcused(breaks: string[], exceptions: Record<string, string>): string[] {
  const idle = Object.keys(exceptions).filter((text) => !breaks.includes(text));
  return [...breaks.filter((text) => !exceptions[text]), ...idle.map((text) => `An exception is not needed: ${text}`)];
}
