import type { Warning } from '../../../operators/core/warning.js';
import type { GroupCounters } from '../../../operators/group/context.js';
import type { NotMemberEvent } from '../../../operators/group/membership/absences.js';
import type { SendOptions } from '../../../operators/message/message.js';
import type { DictionaryMismatchEvent } from '../../../operators/message/wire/dictionary.js';

export interface GroupSendOptions extends SendOptions {
  /** Rejects with `NobodyReachedError`, in place of a warning, if no member confirms the message. */
  requireDelivery?: boolean;
}

export type GroupEvent = Warning | NotMemberEvent | DictionaryMismatchEvent;

export interface GroupStats extends GroupCounters {
  /** How many others there are, and how many of them multicast reaches. The rest are served through relays. */
  members: number;
  multicastMembers: number;
  /** Bit/s at which this member multicasts. */
  multicastRate: number | undefined;
  /** Bytes of our unfinished messages, and of those that we are passing on. */
  queuedBytes: number;
  /** Bytes of messages that are incomplete or wait for their turn, and of those that wait for the reader. */
  bufferedBytes: number;
  unreadBytes: number;
}
