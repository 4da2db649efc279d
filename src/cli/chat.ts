import { fstatSync } from 'node:fs';
import type { Command } from 'commander';
import { abortable } from '../../operators/core/abort.js';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { ifSlow } from '../../operators/core/silence.js';
import { refuseFolder } from '../services/files/index.js';
import { Conversation } from './chat/conversation.js';
import { ChatScreen } from './chat/screen.js';
import { describeError, UsageError } from './shared/failure.js';
import { addExamples, parseAddress, parseBind } from './shared/flags.js';
import { interruption } from './shared/interruption.js';
import { note } from './shared/terminal.js';
import { addViaFlags, describeVia, openVia, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  listen?: Address;
}

export function define(command: Command): void {
  command
    .description(
      'Two people, or a group, type to each other. One waits on a port and the others call it. Ctrl-D leaves.',
    )
    .argument('[address]', 'HOST:PORT to call, or PORT to wait on', (text: string) =>
      text.includes(':') ? parseAddress(text) : parseBind(text),
    )
    .option(
      '--listen <port>',
      'your own PORT or HOST:PORT; with a peer as well, either of you can write first',
      parseBind,
    )
    .action(chat);
  addViaFlags(command);
  addExamples(
    command,
    'tmw chat 7000',
    'tmw chat 10.0.0.2:7000 --profile cnr',
    'tmw chat --group convoy --member 10.0.0.2:7000',
    'tmw chat 12:7000 --kiss localhost:8001 --station 7 --callsign N0CALL',
  );
}

async function chat(address: Address | undefined, flags: Flags): Promise<void> {
  const peer = address?.[0] ? address : undefined;
  const { group } = flags;
  if (peer && group !== undefined)
    throw new UsageError('with --group, name a member with --member, and your own address with --listen');
  if (!address && !flags.listen && group === undefined)
    throw new UsageError('give a PORT to wait on, or the HOST:PORT of someone who waits');
  if (address && !peer && flags.listen) throw new UsageError('give PORT or --listen, not both');
  const bind = peer ? flags.listen : (address ?? flags.listen);
  refuseFolder(fstatSync(0), 'standard input');
  const signal = interruption();
  const endpoint = await openVia(flags, { bind, peer });
  const via = describeVia(flags);
  if (bind) note(`Listening on ${formatAddress(endpoint.address)} ${via}.`);
  const other = group === undefined ? peer && formatAddress(peer) : `the group ${group}`;
  note(`${other ? `Writing to ${other}${bind ? '' : ` ${via}`}` : 'Waiting for someone to write'}. Ctrl-D leaves.`);

  const screen = new ChatScreen();
  const conversation = new Conversation(endpoint, screen);
  const talk = async (): Promise<void> => {
    for await (const line of screen.typed()) await conversation.say(line);
  };
  try {
    await abortable(Promise.race([talk(), conversation.over]), signal);
    screen.close();
    const hint = (): void => note('Waiting for your last lines to arrive. Ctrl-C leaves now.');
    await ifSlow(abortable(conversation.finish(signal), signal), endpoint.scheduler, hint);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    screen.close();
    await endpoint.close();
  }
  if (conversation.undelivered > 0) throw new Error(`${conversation.undelivered} of your lines may not have arrived`);
  if (endpoint.fault && conversation.said > 0)
    throw new Error(`your last lines may not have arrived: ${describeError(endpoint.fault)}`);
}
