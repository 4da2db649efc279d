import type { OptionNames } from '../shared/stray-options.js';
import type { DatagramSocketOptions } from './types.js';

export const OPEN_OPTIONS: OptionNames<DatagramSocketOptions> = {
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
  sendQueueLimit: true,
  receiveQueueLimit: true,
};
