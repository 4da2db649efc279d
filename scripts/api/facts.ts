import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const DESCRIBE_COMMAND = new URL('describe-command.js', import.meta.url).href;
const DESCRIBE_VALUES = fileURLToPath(new URL('describe-values.js', import.meta.url));

/** A fact that forbids something. It may go, and may come only with a new command or flag. */
const RESTRICTION = /^(?<command>[\w -]+?) (?:needs (?:-|argument )|refuses (?<first>\S+) with (?<second>\S+)$)/;

export const linesOf = (text: string): string[] => text.split('\n').filter(Boolean);

async function node(...args: string[]): Promise<string[]> {
  return linesOf((await promisify(execFile)(process.execPath, args)).stdout);
}

export const valueFacts = (entry: string, file: string): Promise<string[]> => node(DESCRIBE_VALUES, entry, file);

/** The commands, flags and arguments of a program. */
export async function commandFacts(program: string): Promise<string[]> {
  const describe = (...args: string[]) => node('--import', DESCRIBE_COMMAND, program, ...args);
  // The program defines only the command that is asked for.
  const names = (await describe()).flatMap((fact) => /^\S+ (\S+) is a command$/.exec(fact)?.[1] ?? []);
  return [...new Set((await Promise.all(names.map((name) => describe(name)))).flat())].sort();
}

export function factBreaks(released: string[], today: string[]): string[] {
  const existed = (subject: string) => released.some((fact) => fact.startsWith(`${subject} `));
  const bindsReleased = (fact: string) => {
    const { command, first, second } = RESTRICTION.exec(fact)?.groups ?? {};
    if (!command) return false;
    return first ? existed(`${command} ${first}`) && existed(`${command} ${second}`) : existed(command);
  };
  return [
    ...released.filter((fact) => !today.includes(fact) && !RESTRICTION.test(fact)).map((fact) => `No longer: ${fact}`),
    ...today.filter((fact) => !released.includes(fact) && bindsReleased(fact)).map((fact) => `Now: ${fact}`),
  ];
}
