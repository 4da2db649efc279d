import { ConfigError } from '../config-error.js';
import { readAlgorithms } from '../congestion.js';
import { readEntry, readIniSection, scalarOf } from '../ini-file.js';
import { switchForm, type TextForm } from '../units.js';
import { ALLOWED_ALGORITHMS, DEFAULT_ALGORITHM, SETTING_NAME } from './tcp-kernel.js';

export const SYSTEM_SECTION = 'system_configuration';

export interface WantedSetting {
  /** Without `net.ipv4.`. */
  name: string;
  /** As the kernel prints it, with one space between words. */
  value: string;
}

const numbers: TextForm<string> = {
  allowed: 'an integer, or up to three with spaces between them',
  read(text) {
    const value = scalarOf(text);
    const on = switchForm.read(value);
    if (on !== undefined) return on ? '1' : '0';
    const words = value.split(/,?\s+/);
    if (words.length > 3 || !words.every((word) => /^(-?\d{1,20}|0x[\da-f]{1,16})$/i.test(word))) return undefined;
    // Written in decimal, because the kernel takes a leading zero for octal.
    return words.map((word) => BigInt(word)).join(' ');
  },
};

const algorithmList: TextForm<string> = {
  allowed: 'names, such as reno cubic bbr',
  read: (text) => readAlgorithms(text)?.join(' '),
};

const oneAlgorithm: TextForm<string> = {
  allowed: 'one name, such as bbr',
  read: (text) => algorithmList.read(text)?.match(/^\w+$/)?.[0],
};

const FORMS: Record<string, TextForm<string>> = {
  [ALLOWED_ALGORITHMS]: algorithmList,
  [DEFAULT_ALGORITHM]: oneAlgorithm,
};

/** The `[system_configuration]` section of an INI file, or the lines of a `sysctl.d` file. */
export function readSystemFile(path: string): WantedSetting[] {
  const section = { name: SYSTEM_SECTION, owns: (key: string) => SETTING_NAME.test(key), prefix: /^net\.ipv4\./ };
  return readIniSection(path, section).map((entry) => {
    const { key, line } = entry;
    const refuse = (problem: string): never => {
      throw new ConfigError({ path, line, key }, problem);
    };
    if (!SETTING_NAME.test(key)) {
      refuse(`${JSON.stringify(key.slice(0, 60))} is not a TCP setting of net.ipv4, such as tcp_sack`);
    }
    if (key === 'tcp_fastopen_key') refuse(`${key} is a secret, which would be printed: set it with sysctl`);
    return { name: key, value: readEntry(path, entry, FORMS[key] ?? numbers) };
  });
}
