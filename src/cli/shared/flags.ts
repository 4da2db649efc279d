import { isDeepStrictEqual } from 'node:util';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Address } from '../../../operators/core/datagram.js';
import { PROFILE_NAMES } from '../../../operators/link/profiles.js';
import {
  durationForm,
  integerForm,
  LIMITS,
  mtuForm,
  profileForm,
  rateForm,
  tosForm,
  type TextForm,
} from '../../config/units.js';
import type { MessageSocketOptions } from '../../sockets/message/types.js';
import { UsageError } from './failure.js';

/** Turns a text form into a parser for one of commander's options or arguments. */
export function parser<T>(form: TextForm<T>): (text: string) => T {
  return (text) => {
    const value = form.read(text);
    if (value === undefined) throw new InvalidArgumentError(`It must be ${form.allowed}.`);
    return value;
  };
}

const listParsers = new WeakSet<object>();

/** The parser of a flag that may be repeated, which gives the list of its values. */
export function listOf<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  const collect = (text: string, earlier: T[] = []): T[] => [...earlier, parse(text)];
  listParsers.add(collect);
  return collect;
}

/** Commander lets the last of two values win, and the other would be dropped without a word. */
export function refuseRepeats(command: Command): void {
  for (const option of command.options) {
    if (option.parseArg && listParsers.has(option.parseArg)) continue;
    let first: { text: string; value: unknown } | undefined;
    command.on(`option:${option.name()}`, (text: string) => {
      const value: unknown = command.getOptionValue(option.attributeName());
      first ??= { text, value };
      if (isDeepStrictEqual(value, first.value)) return;
      throw new UsageError(`${option.long} takes one value, and is given twice: '${first.text}' and '${text}'`);
    });
  }
}

const HOST_AND_PORT = /^(?:\[([\da-f:.]+(?:%[\w.-]+)?)\]|([\p{L}\d_.-]*)):(\d+)$/iu;

function readAddress(text: string, lowestPort: number): Address | undefined {
  const match = HOST_AND_PORT.exec(text.trim());
  const port = Number(match?.[3]);
  return match && port >= lowestPort && port <= 65_535 ? [match[1] ?? match[2]!, port] : undefined;
}

/** `HOST:PORT` of a peer, with an IPv6 host in brackets. */
export const addressForm: TextForm<Address> = {
  allowed: 'HOST:PORT with a port from 1 to 65535, such as 10.0.0.2:7000 or [fd00::2]:7000',
  read(text) {
    const address = readAddress(text, 1);
    return address?.[0] ? address : undefined;
  },
};

export const parseAddress = parser(addressForm);

/** Where to listen: `PORT` on every IPv4 interface, or `HOST:PORT`. Port 0 is any free one. */
export const parseBind = parser<Address>({
  allowed: 'a port from 0 to 65535, or HOST:PORT, such as 7000, 127.0.0.1:7000 or [::]:7000',
  read: (text) => readAddress(text.includes(':') ? text : `:${text}`, 0),
});

export const parseCount = parser(integerForm(1, Number.MAX_SAFE_INTEGER));
export const parseSeed = parser(integerForm(0, 2 ** 32 - 1));

/** The shared flags, which are also the socket options of the same names. */
export type SettingFlags = Pick<
  MessageSocketOptions,
  'config' | 'profile' | 'mtu' | 'tos' | 'rate' | 'keyUp' | 'keyFile' | 'identityFile' | 'peersFile'
>;

const SETTING_FLAGS: Record<keyof SettingFlags, () => Option> = {
  config: () => new Option('--config <file>', 'INI file (default: TMW_CONFIG, or middleware.ini if it is here)'),
  profile: () => new Option('--profile <name>', `the link: ${PROFILE_NAMES.join(', ')}`).argParser(parser(profileForm)),
  mtu: () => new Option('--mtu <bytes>', 'largest IP packet, headers included').argParser(parser(mtuForm)),
  tos: () => new Option('--tos <tos>', 'TOS byte or DSCP name: 184, 0xb8, EF').argParser(parser(tosForm)),
  rate: () => new Option('--rate <rate>', 'bit/s never to exceed: 16000, 16k, 2M').argParser(parser(rateForm)),
  keyUp: () =>
    new Option('--key-up <seconds>', 'a shared half-duplex radio channel with this key-up time').argParser(
      parser(durationForm(...LIMITS.keyUp)),
    ),
  keyFile: () =>
    new Option('--key-file <file>', 'encrypt with this network key; repeat to accept more').argParser(listOf(String)),
  identityFile: () => new Option('--identity-file <file>', "encrypt messages as this node's identity"),
  peersFile: () => new Option('--peers-file <file>', 'the identities to hear, one a line: PUBLIC-KEY [HOST:PORT]'),
};

const SETTING_NAMES = Object.keys(SETTING_FLAGS) as (keyof SettingFlags)[];

/** Adds the shared flags to a command: all, or those named. */
export function addSettingFlags(command: Command, names: readonly (keyof SettingFlags)[] = SETTING_NAMES): Command {
  for (const name of names) command.addOption(SETTING_FLAGS[name]().helpGroup('Settings (each beats the file):'));
  return command;
}

/** The shared flags that were given, and no others, to spread into a socket's options. */
export function settingsOf(flags: SettingFlags): SettingFlags {
  const given = SETTING_NAMES.filter((name) => flags[name] !== undefined);
  return Object.fromEntries(given.map((name) => [name, flags[name]]));
}

/** Ends a command's help with examples, one a line. */
export function addExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n  ${examples.join('\n  ')}`);
}
