export {
  MemberLeftError,
  MemberTooSlowError,
  NobodyReachedError,
  RadioSilenceError,
} from '../../../operators/group/errors.js';
export { MAX_GROUP_NAME_LENGTH, MAX_GROUP_SIZE } from '../../../operators/group/limits.js';
export type { Member } from '../../../operators/group/membership/peer.js';
export type { GroupMessage } from '../../../operators/group/receiving/intake.js';
export type { FailedMember, GroupSendResult } from '../../../operators/group/sending/outgoing.js';
export { Group } from './group.js';
export type { JoinOptions } from './join-options.js';
export type { GroupEvent, GroupSendOptions, GroupStats } from './types.js';
