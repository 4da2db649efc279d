import { Option, type Command } from 'commander';
import { PRIORITIES, type Priority } from '../../../operators/message/message.js';
import type { KissCarrier } from '../../carriers/kiss/index.js';
import { resolveSettings } from '../../config/settings.js';
import { choiceForm, durationForm } from '../../config/units.js';
import { openEndpoint, type Endpoint, type EndpointOptions, type Via } from '../../services/files/index.js';
import { describeError, UsageError } from '../shared/failure.js';
import { addSettingFlags, parser, settingsOf, type SettingFlags } from '../shared/flags.js';
import { interruption } from '../shared/interruption.js';
import { noteEvent } from './events.js';
import { addGroupFlags, checkGroupFlags, type GroupFlags } from './group-flags.js';
import { addKissFlags, checkKissFlags, openRadio, type KissFlags } from './kiss-flags.js';

export interface ViaFlags extends SettingFlags, GroupFlags, KissFlags {
  via: Via;
  priority?: Priority;
  timeout: number;
}

const DEFAULT_TIMEOUT = 600_000;
const DAY = 86_400_000;

/** The flags that `send`, `listen` and `chat` have in common. */
export function addViaFlags(command: Command): Command {
  const via = new Option('--via <kind>', 'message (assured), stream (TCP) or datagram (no repair); same at both ends')
    .argParser(parser(choiceForm(['message', 'stream', 'datagram'])))
    .default('message', 'message');
  const priority = new Option('--priority <priority>', 'urgent, normal or bulk, for --via message (default: normal)');
  const timeout = new Option('--timeout <time>', 'give up on a silent peer after this: 30, 5min')
    .argParser(parser(durationForm(1000, 7 * DAY)))
    .default(DEFAULT_TIMEOUT, '10min');
  command
    .addOption(via)
    .addOption(priority.argParser(parser(choiceForm(PRIORITIES))))
    .addOption(timeout);
  return addSettingFlags(addKissFlags(addGroupFlags(command)));
}

/** The kind of socket and whether it encrypts. True of one that has opened, which refuses keys that it cannot use. */
export function describeVia(flags: ViaFlags): string {
  const { keyFile, identityFile } = resolveSettings(settingsOf(flags));
  const means = [flags.via === 'message' && identityFile && 'identities', keyFile && 'a network key'].filter(Boolean);
  return `via ${flags.via}, ${means.length === 0 ? 'not encrypted' : `encrypted with ${means.join(' and ')}`}`;
}

export async function openVia(
  flags: ViaFlags,
  place: Pick<EndpointOptions, 'bind' | 'peer' | 'answersOnly' | 'bulk'>,
): Promise<Endpoint> {
  const { via, priority, timeout, group: name, member: members, multicast, silent, redundancy } = flags;
  if (priority && via !== 'message')
    throw new UsageError(`--priority needs --via message; with --via ${via}, use --tos`);
  checkGroupFlags(flags, place.bind !== undefined);
  checkKissFlags(flags, place);
  if (via === 'stream' && place.bind && place.peer)
    throw new UsageError('with --via stream, one end listens and the other calls: give one address');
  const group =
    name === undefined ? undefined : { name, members, multicast, silent, redundancy, interface: flags.interface };
  const onEvent: EndpointOptions['onEvent'] = (event) => noteEvent(event, flags);
  const options = { ...place, via, priority, timeout, group, onEvent, socket: settingsOf(flags) };
  if (flags.kiss) return openOnRadio(options, await openRadio(flags));
  try {
    return await openEndpoint(options, interruption());
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ECONNREFUSED') throw cause;
    throw new Error(describeError(cause).replace(/\?$/, ', with --via stream?'), { cause });
  }
}

/** The radio knows the rate, which a slow serial line may have lowered. It closes with the endpoint. */
async function openOnRadio(options: EndpointOptions, carrier: KissCarrier): Promise<Endpoint> {
  try {
    const socket = { ...options.socket, rate: undefined, carrier };
    const endpoint = await openEndpoint({ ...options, socket }, interruption());
    const close = endpoint.close.bind(endpoint);
    return Object.assign(endpoint, { close: () => close().finally(() => carrier.close()) });
  } catch (error) {
    await carrier.close();
    throw error;
  }
}
