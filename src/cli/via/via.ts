import { Option, type Command } from 'commander';
import { PRIORITIES, type Priority } from '../../../operators/message/message.js';
import { resolveSettings } from '../../config/settings.js';
import { choiceForm, durationForm } from '../../config/units.js';
import { UsageError } from '../shared/failure.js';
import { addSettingFlags, parser, settingsOf, type SettingFlags } from '../shared/flags.js';
import type { Endpoint, EndpointOptions } from '../../services/files/endpoints/endpoint.js';
import { addGroupFlags, checkGroupFlags, type GroupFlags } from './group-flags.js';

const KINDS = {
  message: () => import('../../services/files/endpoints/message.js'),
  stream: () => import('../../services/files/endpoints/stream.js'),
  datagram: () => import('../../services/files/endpoints/datagram.js'),
} satisfies Record<string, () => Promise<{ open(options: EndpointOptions): Promise<Endpoint> }>>;

type Via = keyof typeof KINDS;

export interface ViaFlags extends SettingFlags, GroupFlags {
  via: Via;
  priority?: Priority;
  timeout: number;
}

const DEFAULT_TIMEOUT = 600_000;
const DAY = 86_400_000;

/** The flags that `send`, `listen` and `chat` have in common. */
export function addViaFlags(command: Command): Command {
  const via = new Option('--via <kind>', 'message (assured), stream (TCP) or datagram (no repair); same at both ends')
    .argParser(parser(choiceForm(Object.keys(KINDS))))
    .default('message', 'message');
  const priority = new Option('--priority <priority>', 'urgent, normal or bulk, for --via message (default: normal)');
  const timeout = new Option('--timeout <time>', 'give up on a silent peer after this: 30, 5min')
    .argParser(parser(durationForm(1000, 7 * DAY)))
    .default(DEFAULT_TIMEOUT, '10min');
  command
    .addOption(via)
    .addOption(priority.argParser(parser(choiceForm(PRIORITIES))))
    .addOption(timeout);
  return addSettingFlags(addGroupFlags(command));
}

/** The kind of socket and whether it encrypts. True of one that has opened, which refuses keys that it cannot use. */
export function describeVia(flags: ViaFlags): string {
  const { keyFile, identityFile } = resolveSettings(settingsOf(flags));
  const means = [flags.via === 'message' && identityFile && 'identities', keyFile && 'a network key'].filter(Boolean);
  return `via ${flags.via}, ${means.length === 0 ? 'not encrypted' : `encrypted with ${means.join(' and ')}`}`;
}

/** @param signal Ends the opening only. */
export async function openEndpoint(
  flags: ViaFlags,
  place: Pick<EndpointOptions, 'bind' | 'peer' | 'answersOnly' | 'bulk'>,
  signal: AbortSignal,
): Promise<Endpoint> {
  const { via, priority, timeout, group } = flags;
  if (priority && via !== 'message')
    throw new UsageError(`--priority needs --via message; with --via ${via}, use --tos`);
  checkGroupFlags(flags, place.bind !== undefined);
  const open =
    group === undefined
      ? (await KINDS[via]()).open
      : (await import('../../services/files/endpoints/group.js')).openGroup.bind(null, group, flags);
  // The signal must not abort the open socket, which still has goodbyes to say.
  const opening = new AbortController();
  const giveUp = (): void => opening.abort();
  signal.addEventListener('abort', giveUp);
  try {
    signal.throwIfAborted();
    return await open({ ...place, priority, timeout, socket: { ...settingsOf(flags), signal: opening.signal } });
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}
