import type { SendOptions } from '../../../operators/message/message.js';
import { COMMON_OPTIONS, type OptionNames } from '../shared/stray-options.js';
import type { MessageSocketOptions } from './types.js';

export const OPEN_OPTIONS: OptionNames<MessageSocketOptions> = {
  ...COMMON_OPTIONS,
  bind: true,
  identity: true,
  peers: true,
  rekeyAfter: true,
  priorityTos: true,
  deadline: true,
  keepAlive: true,
  maxMessageSize: true,
  sendQueueLimit: true,
  receiveQueueLimit: true,
  maxBufferedBytes: true,
};

export const SEND_OPTIONS: OptionNames<SendOptions> = {
  delivery: true,
  priority: true,
  channel: true,
  ordered: true,
  expiresAfter: true,
  latest: true,
  redundancy: true,
  compress: true,
  onProgress: true,
  signal: true,
};
