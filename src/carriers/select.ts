import { checkChoice } from '../../operators/core/checks.js';
import { monotonicScheduler } from '../../operators/core/clock.js';
import { systemRandom } from '../../operators/core/random.js';
import type { Carrier, FullCarrier } from './carrier.js';
import { fullCarrier } from './defaults.js';
import { ownAddresses } from './interfaces.js';
import { libcUnavailable } from './linux/libc.js';
import { linuxPackets } from './linux/packets.js';
import { linuxStreams } from './linux/streams.js';
import { portablePackets } from './portable/packets.js';
import { portableStreams } from './portable/streams.js';
import { resolveName as resolve } from './resolve-name.js';
import { machineUptime } from './uptime.js';

const NAMES = ['linux', 'portable'] as const;

type RealCarrierName = (typeof NAMES)[number];

const thisHost = { scheduler: monotonicScheduler, uptime: machineUptime, ownAddresses, random: systemRandom, resolve };
const linux: FullCarrier = { name: 'linux', ...thisHost, ...linuxPackets, ...linuxStreams };
const portable: FullCarrier = { name: 'portable', ...thisHost, ...portablePackets, ...portableStreams };

/**
 * The carrier that the option names, or else `TMW_CARRIER`, or else the Linux one. Where that cannot run, the portable
 * one stands in, and warns of each setting that it cannot apply.
 */
export function selectCarrier(option?: RealCarrierName | Carrier): FullCarrier {
  if (typeof option === 'object') return fullCarrier(option);
  const name = option === undefined ? nameInEnvironment() : checkChoice('carrier', option, NAMES);
  return name === 'linux' && libcUnavailable() === undefined ? linux : portable;
}

function nameInEnvironment(): RealCarrierName {
  const name = process.env.TMW_CARRIER?.trim().toLowerCase() || 'linux';
  return checkChoice('TMW_CARRIER', name as RealCarrierName, NAMES);
}
