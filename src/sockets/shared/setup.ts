import { checkOptionsObject } from '../../../operators/core/checks.js';
import type { RandomSource } from '../../../operators/core/random.js';
import type { SteadyClock } from '../../../operators/core/steady-clock.js';
import type { AddressRules } from '../../carriers/address-rules.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import { rulesOf } from '../../carriers/rules-of.js';
import { selectCarrier } from '../../carriers/select.js';
import { resolveSettings, type Settings } from '../../config/settings.js';
import { clockFor } from './clock.js';
import type { SocketOptions } from './options.js';

/** What a socket stands on, from the options that every kind takes. Making it opens nothing. */
export interface Setup {
  readonly carrier: FullCarrier;
  readonly rules: AddressRules;
  readonly settings: Settings;
  readonly scheduler: SteadyClock;
  readonly random: RandomSource;
}

export function setUp(options: SocketOptions, minMtu: number): Setup {
  const carrier = selectCarrier(checkOptionsObject(options).carrier);
  const settings = resolveSettings(options, { minMtu, link: carrier.link });
  const { random = carrier.random } = options;
  return { carrier, rules: rulesOf(carrier), settings, scheduler: clockFor(carrier, options.scheduler), random };
}
