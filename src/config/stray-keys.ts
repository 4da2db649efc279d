import { nearest } from '../../operators/core/nearest.js';
import { holdsSecret, isOff, namesEncryption } from '../../operators/core/secrets.js';
import type { Warning } from '../../operators/core/warning.js';
import { ConfigError } from './config-error.js';
import { scalarOf, skippedIniEntries, type IniSection } from './ini-file.js';

const OUR_KEYS = ['key_file', 'key_path', 'identity_file', 'identity_path', 'peers_file'];
const OUR_NAME = /middleware|^tmw/;

/**
 * For a file whose own section names no key. Other sections are skipped, so a key that was put in one would leave
 * everything in the clear. It throws where the line can only have been meant for us, and warns where it may be another
 * program's.
 */
export function strayKeysIn(path: string, ours: IniSection): Warning[] {
  return skippedIniEntries(path, ours).flatMap(({ section, key, value, line }) => {
    if (isOff(scalarOf(value))) return [];
    const remedy = `to encrypt, put key_file or identity_file under [${ours.name}]`;
    if (holdsSecret(`${key}:${value}`) || (OUR_NAME.test(section) && namesEncryption(key))) {
      throw new ConfigError({ path, line }, `a key is not read in this section: ${remedy}`);
    }
    const isNearOurs = nearest(key.replace(/^\W.*\]_?/, ''), OUR_KEYS) !== undefined;
    const isUnclaimed = section === 'default' || namesEncryption(section);
    if (!isNearOurs && !(isUnclaimed && namesEncryption(key))) return [];
    const message = `${path}:${line}: this line is skipped, so nothing is encrypted: ${remedy}`;
    return { type: 'warning', setting: 'key_file', message };
  });
}
