import { formatAddress } from '../../../operators/core/datagram.js';
import { formatDuration } from '../../config/units.js';
import type { FilesEvent, Via } from '../../services/files/index.js';
import { describeError, IS_IT_LISTENING } from '../shared/failure.js';
import { excerptOf } from '../shared/safe-text.js';
import { note, noteOnce } from '../shared/terminal.js';

/** What `--quiet` leaves out. */
const CHATTER: FilesEvent['type'][] = ['joined', 'left', 'stray', 'awaiting-sender'];

/** Without a word, a wait of minutes would look like a hang, and nobody would learn of a wrong key or kind. */
export function noteEvent(
  event: FilesEvent,
  flags: { via: Via; timeout: number; group?: string; quiet?: boolean; kiss?: object },
): void {
  if (flags.quiet && CHATTER.includes(event.type)) return;
  const peer = 'address' in event && event.address ? formatAddress(event.address) : '';
  const problem = 'error' in event ? describeError(event.error) : '';
  switch (event.type) {
    case 'authentication-failed':
      return note(`Dropped: ${event.message}.`);
    case 'keyed-caller':
      return note(`Dropped: ${problem}.`);
    case 'stranger':
      return noteOnce(describeStranger(peer, flags.via), event.type);
    case 'unknown-dictionary':
      return noteOnce(describeDictionary(peer), event.type);
    case 'overflow':
      return noteOnce('Dropping datagrams: they come faster than they can be written.');
    case 'os-refusal':
      // The radio has said that its modem is gone.
      if (flags.kiss && event.error.code === 'ENETDOWN') return;
      return noteOnce(`${problem.replace(/^this/, 'This')}.`, event.error.code);
    case 'unreachable':
      note(`No answer from ${peer}. Trying for up to ${formatDuration(flags.timeout)}.`);
      return event.neverHeard ? note(IS_IT_LISTENING) : undefined;
    case 'reachable-again':
      return note(`${peer} answers.`);
    case 'awaiting-member':
      return note(`Nobody else is in the group yet. Waiting for up to ${formatDuration(flags.timeout)}.`);
    case 'awaiting-receipt':
      return note('Waiting for the receipt from tmw listen. For any other program, send with --raw.');
    case 'awaiting-sender':
      return note('Waiting for a sender to take its receipt. Ctrl-C leaves now.');
    case 'joined':
      return note(`${event.member} is in the group.`);
    case 'left':
      return note(`${event.member} has gone.`);
    case 'not-member':
      return note(`Not in the group ${flags.group}: ${event.message}.`);
    case 'undelivered':
      return note(`Not delivered to ${peer}: ${problem}.`);
    case 'bystander':
      return note(`Not for ${peer}: ${problem}.`);
    case 'no-receipt':
      return note(`No receipt from ${event.addresses.map(formatAddress).join(', ')}, whose socket has it all.`);
    case 'stray':
      return note(`${peer} wrote: ${excerptOf(event.data)}`);
  }
}

function describeStranger(from: string, via: Via): string {
  return via === 'datagram'
    ? `Dropped packets from ${from} that make no whole datagram. Were some lost, or does it use another --via, or a key?`
    : `Dropped a packet from ${from} that is not a message. Does it use the same --via and keys?`;
}

function describeDictionary(from: string): string {
  const cost = 'Its assured messages come again without, and best-effort ones may be lost';
  return `${from} uses a dictionary that is not in dictionary_file here. ${cost}.`;
}
