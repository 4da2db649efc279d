import type { ProfileName } from '../../operators/link/profiles.js';

/** Every setting. Times are in milliseconds, and `undefined` means that nothing sets it. */
export interface SettingValues {
  profile: ProfileName | undefined;
  /** The largest IP packet, headers included. */
  mtu: number;
  tos: number;
  /** Bit/s of IP packets, whether stated or the profile's. */
  rate: number | undefined;
  fragmentTimeout: number;
  /** For TCP, in order of preference. Empty leaves the choice to the kernel. */
  congestionAlgorithms: readonly string[];
  /** The expected delay, one way. */
  delay: number | undefined;
  jitter: number | undefined;
  /** The expected share of packets lost, each way. */
  loss: number | undefined;
  /** The link is a shared half-duplex channel, on which each transmission begins with this much dead time. */
  keyUp: number | undefined;
  /** How long a message's first packets wait for an answer before they are sent again. */
  retransmissionDelay: number | undefined;
  /** Absolute paths of network keys. The first is for sending, and all are accepted. */
  keyFile: readonly string[] | undefined;
  identityFile: string | undefined;
  peersFile: string | undefined;
  /** Absolute paths of dictionaries. The first compresses, and all are accepted. */
  dictionaryFile: readonly string[] | undefined;
  echoConfigPath: boolean;
}

export type SettingName = keyof SettingValues;

export type SettingSource = { from: 'option' | 'profile' | 'default' } | { from: 'file'; line: number };

/** The settings in force, and where each came from. */
export interface Config extends SettingValues {
  /** The absolute path of the file that was read. */
  path: string;
  sources: Record<SettingName, SettingSource>;
}

/** The settings that code may give. Each beats the file. A `rate` of `Infinity` lifts the file's and the profile's. */
export interface SettingOptions extends Partial<Omit<SettingValues, 'keyFile' | 'dictionaryFile' | 'echoConfigPath'>> {
  config?: string;
  keyFile?: string | readonly string[];
  dictionaryFile?: string | readonly string[];
}
