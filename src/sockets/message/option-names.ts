import { COMMON_OPTIONS, type OptionNames } from '../shared/stray-options.js';
import type { MessageSocketOptions } from './types.js';

export const OPEN_OPTIONS: OptionNames<MessageSocketOptions> = {
  ...COMMON_OPTIONS,
  bind: true,
  identity: true,
  peers: true,
  rekeyAfter: true,
  dictionary: true,
  priorityTos: true,
  deadline: true,
  keepAlive: true,
  maxMessageSize: true,
  sendQueueLimit: true,
  receiveQueueLimit: true,
  maxBufferedBytes: true,
};
