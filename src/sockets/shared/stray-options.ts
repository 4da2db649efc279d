import type { OptionNames } from '../../../operators/core/stray-options.js';
import type { SendOptions } from '../../../operators/message/message.js';
import type { SettingOptions } from '../../config/setting-values.js';
import type { KeyOptions } from '../../security/credentials.js';
import type { CloseOptions, SocketOptions, WaitOptions } from './options.js';

export { strayOptions, type OptionNames } from '../../../operators/core/stray-options.js';

/** What every kind of socket takes when it opens: one object of settings may serve them all, as one INI file does. */
export const COMMON_OPTIONS: OptionNames<SocketOptions & SettingOptions & KeyOptions> = {
  config: true,
  profile: true,
  mtu: true,
  tos: true,
  rate: true,
  fragmentTimeout: true,
  congestionAlgorithms: true,
  delay: true,
  jitter: true,
  loss: true,
  keyUp: true,
  retransmissionDelay: true,
  key: true,
  keyFile: true,
  identityFile: true,
  peersFile: true,
  dictionaryFile: true,
  signal: true,
  carrier: true,
  scheduler: true,
  random: true,
};

export const WAIT_OPTIONS: OptionNames<WaitOptions> = { signal: true };
export const CLOSE_OPTIONS: OptionNames<CloseOptions> = { signal: true, linger: true };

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
