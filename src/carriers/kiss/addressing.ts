import { EVERY_STATION, frameOverhead, MAX_STATION } from '../../../operators/kiss/station-frame.js';
import type { Addressing } from '../carrier.js';

/** The host that reaches every station. */
export const ALL = 'all';

/** The number on the air of a host, or `undefined` if the text is none. */
export function stationOf(host: string): number | undefined {
  if (host.toLowerCase() === ALL) return EVERY_STATION;
  return /^\d+$/.test(host) && Number(host) >= 1 && Number(host) <= MAX_STATION ? Number(host) : undefined;
}

export function kissAddressing(callsign: string | undefined): Addressing {
  return {
    description: `a station from 1 to ${MAX_STATION}, or ${ALL}`,
    overhead: frameOverhead(callsign),
    canonical(text) {
      const station = stationOf(text);
      return station === EVERY_STATION ? ALL : station?.toString();
    },
    isMulticast: (host) => host === ALL,
  };
}
