import type { SendOptions } from '../../../operators/message/message.js';
import type { CloseOptions, WaitOptions } from '../shared/options.js';
import type { OptionNames } from '../shared/stray-options.js';
import type { MessageSocketOptions } from './types.js';

export const OPEN_OPTIONS: OptionNames<MessageSocketOptions> = {
  bind: true,
  config: true,
  profile: true,
  mtu: true,
  tos: true,
  rate: true,
  fragmentTimeout: true,
  signal: true,
  carrier: true,
  scheduler: true,
  random: true,
  key: true,
  keyFile: true,
  identity: true,
  identityFile: true,
  peers: true,
  peersFile: true,
  rekeyAfter: true,
  priorityTos: true,
  deadline: true,
  keepAlive: true,
  delay: true,
  jitter: true,
  loss: true,
  retransmissionDelay: true,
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

export const WAIT_OPTIONS: OptionNames<WaitOptions> = { signal: true };
export const CLOSE_OPTIONS: OptionNames<CloseOptions> = { signal: true, linger: true };
