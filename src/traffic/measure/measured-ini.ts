import { resolve } from 'node:path';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { INI_KEYS } from '../../config/config-file.js';
import { PROFILE_CONGESTION } from '../../config/congestion.js';
import type { SettingValues } from '../../config/setting-values.js';
import { formatDuration, formatRate, formatShare, LIMITS } from '../../config/units.js';
import type { Measurement } from './measure-link.js';

const DEFAULT_FRAGMENT_TIMEOUT = 5000;

/** From here on an algorithm that takes loss for congestion, as cubic does, leaves most of a long link idle. */
const LOSSY = 0.005;

/** The lines that keep a file's user encrypting. Paths are absolute, since a relative one counts from the INI file. */
export function protectionLines(files: Pick<SettingValues, 'keyFile' | 'identityFile' | 'peersFile'>): string[] {
  return (['keyFile', 'identityFile', 'peersFile'] as const).flatMap((name) => {
    const paths = [files[name] ?? []].flat().map((path) => quoted(resolve(path)));
    return paths.length === 0 ? [] : `${INI_KEYS[name]} = ${paths.join(', ')}`;
  });
}

function quoted(path: string): string {
  if (/^[\w/\\:.-]+$/.test(path)) return path;
  const quote = ['"', "'"].find((mark) => !path.includes(mark));
  if (quote && !/[\p{Cc}\p{Zl}\p{Zp}]/u.test(path)) return quote + path + quote;
  throw new InvalidArgumentError(`an INI file cannot name ${JSON.stringify(path)}: give the file a plainer path`);
}

/** A `middleware.ini` that describes the measured link, and ends with the lines in `carried`. */
export function measuredIni(link: Measurement, controller: Address, carried: readonly string[] = []): string {
  const time = (milliseconds: number): string =>
    formatDuration(Math.min(Math.round(milliseconds * 100) / 100, LIMITS.delay[1]), 3);
  // Long enough for four full packets, so that other traffic between two fragments does not end a datagram.
  const pauses = 2 * link.jitter + 4 * (link.keyUp ?? 0);
  const fragmentTimeout = Math.ceil((4 * link.mtu * 8) / link.rate + pauses / 1000) * 1000;
  const lines = [
    `# The link to ${formatAddress(controller)}, from tmw measure.`,
    '[middleware_configuration]',
    !link.rateExact && '# The link took all that was offered, and may be faster.',
    !link.rateSteady && '# The rate varied: the link, or a machine on it, may have been busy.',
    `rate = ${formatRate(link.rate, 3)}`,
    link.keyUp !== undefined &&
      '# A half-duplex channel. The rate, delay and jitter leave out key-ups and waits for it.',
    link.keyUp !== undefined &&
      `${INI_KEYS.keyUp} = ${formatDuration(Math.min(Math.round(link.keyUp), LIMITS.keyUp[1]), 3)}`,
    `# One way: half of a round trip of ${time(link.roundTrip)}.`,
    `delay = ${time(link.roundTrip / 2)}`,
    `jitter = ${time(link.jitter)}`,
    `# Of ${link.lossPackets} packets.`,
    `loss = ${formatShare(link.loss, 2)}`,
    !link.mtuExact && '# The largest size that was found to pass. Larger packets may pass too.',
    `mtu = ${link.mtu}`,
    fragmentTimeout > DEFAULT_FRAGMENT_TIMEOUT && `fragment_timeout = ${formatDuration(fragmentTimeout)}`,
    link.loss >= LOSSY && `congestion_algorithm = ${PROFILE_CONGESTION.broadband.join(', ')}`,
    ...carried,
  ];
  return `${lines.filter((line) => line !== false).join('\n')}\n`;
}
