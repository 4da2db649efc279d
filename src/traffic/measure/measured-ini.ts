import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { PROFILE_CONGESTION } from '../../config/congestion.js';
import { formatDuration, formatRate, formatShare, LIMITS } from '../../config/units.js';
import type { Measurement } from './measure-link.js';

const DEFAULT_FRAGMENT_TIMEOUT = 5000;

/** From here on an algorithm that takes loss for congestion, as cubic does, leaves most of a long link idle. */
const LOSSY = 0.005;

/** A `middleware.ini` that describes the measured link. */
export function measuredIni(link: Measurement, controller: Address): string {
  const time = (milliseconds: number): string =>
    formatDuration(Math.min(Math.round(milliseconds * 100) / 100, LIMITS.delay[1]), 3);
  // Long enough for four full packets, so that other traffic between two fragments does not end a datagram.
  const fragmentTimeout = Math.ceil((4 * link.mtu * 8) / link.rate + (2 * link.jitter) / 1000) * 1000;
  const lines = [
    `# The link to ${formatAddress(controller)}, from tmw measure.`,
    '[middleware_configuration]',
    !link.rateExact && '# The link took all that was offered, and may be faster.',
    !link.rateSteady && '# The rate varied: the link, or a machine on it, may have been busy.',
    `rate = ${formatRate(link.rate, 3)}`,
    `# One way: half of a round trip of ${time(link.roundTrip)}.`,
    `delay = ${time(link.roundTrip / 2)}`,
    `jitter = ${time(link.jitter)}`,
    `# Of ${link.lossPackets} packets.`,
    `loss = ${formatShare(link.loss, 2)}`,
    !link.mtuExact && '# The largest size that was found to pass. Larger packets may pass too.',
    `mtu = ${link.mtu}`,
    fragmentTimeout > DEFAULT_FRAGMENT_TIMEOUT && `fragment_timeout = ${formatDuration(fragmentTimeout)}`,
    link.loss >= LOSSY && `congestion_algorithm = ${PROFILE_CONGESTION.broadband.join(', ')}`,
  ];
  return `${lines.filter((line) => line !== false).join('\n')}\n`;
}
