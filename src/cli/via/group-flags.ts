import { Option, type Command } from 'commander';
import type { Address } from '../../../operators/core/datagram.js';
import { shareForm } from '../../config/units.js';
import { UsageError } from '../shared/failure.js';
import { addressForm, listOf, parseAddress, parser } from '../shared/flags.js';

export interface GroupFlags {
  group?: string;
  member?: Address[];
  multicast?: Address;
  interface?: string;
  silent?: boolean;
  redundancy?: number;
  quiet?: boolean;
}

const parseMulticast = parser({ ...addressForm, allowed: 'a multicast IP:PORT, such as 239.1.2.3:7100' });

/** `listen` alone can be silent, and the others can add redundancy for those that are. */
export function addGroupFlags(command: Command): Command {
  command
    .option('--group <name>', 'take part in a group, in place of one peer')
    .option('--member <host:port>', 'any member of the group; may be repeated', listOf(parseAddress))
    .option(
      '--multicast <ip:port>',
      "the group's multicast address, such as 239.1.2.3:7100, or all:7100 with --kiss",
      parseMulticast,
    )
    .option('--interface <ip>', 'the local address to multicast from');
  if (command.name() === 'listen') return command.option('--silent', 'receive by multicast, and transmit nothing');
  const redundancy = new Option('--redundancy <share>', 'repair packets to add for silent members: 35%');
  return command.addOption(redundancy.argParser(parser(shareForm)));
}

/** @param hasPort Whether others could find this member without its naming any. */
export function checkGroupFlags(flags: GroupFlags & { via: string }, hasPort: boolean): void {
  const given = (names: (keyof GroupFlags)[]): string | undefined => names.find((name) => flags[name] !== undefined);
  if (flags.group === undefined) {
    const stray = given(['member', 'multicast', 'interface', 'silent', 'redundancy']);
    if (stray) throw new UsageError(`--${stray} needs --group NAME`);
    return;
  }
  if (flags.via !== 'message') throw new UsageError(`--group needs --via message, not --via ${flags.via}`);
  const needsMulticast = given(['interface', 'silent']);
  if (needsMulticast && !flags.multicast) throw new UsageError(`--${needsMulticast} needs --multicast IP:PORT`);
  if (!flags.member && !flags.multicast && !hasPort) {
    throw new UsageError('--group needs --member HOST:PORT or --multicast IP:PORT, or for its first member a PORT');
  }
}
