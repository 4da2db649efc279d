import { checkOptionsObject, refuse } from '../../../operators/core/checks.js';
import { ClockedRadio } from '../../../operators/link/clocked-radio.js';
import type { RadioModel, RadioStats } from '../../../operators/link/radio-model.js';
import { checkHears, type RadioOptions, type RadioSettings } from '../../../operators/link/radio-settings.js';
import { canonicalIp } from '../../carriers/ip.js';
import { Channel } from './links.js';
import type { HostLike, MemoryHost } from './memory-host.js';
import type { VirtualClock } from './virtual-clock.js';

/** A channel whose hosts each have a radio: they key up, listen before they send, and collide. */
export class RadioChannel extends Channel {
  /** @internal */
  readonly radio: ClockedRadio;
  readonly #clock: VirtualClock;

  /** @internal */
  constructor(model: RadioModel, clock: VirtualClock) {
    super(model.link, clock);
    this.radio = new ClockedRadio(model, clock);
    this.#clock = clock;
  }

  /** Live counters. `stations` has those of each host, by its address. */
  override get stats(): Readonly<RadioStats> {
    return this.radio.model.stats;
  }

  override get settings(): RadioSettings {
    return this.radio.model.settings;
  }

  /** Changes the options given and keeps the rest. `hears: undefined` brings all within range again. */
  override set(changes: RadioOptions<HostLike>): void {
    this.radio.model.configure(byAddress(changes, [...this.receptions.keys()]), this.#clock.now());
  }

  /** If the channel has `hears`, the host is out of everyone's range until that names it. */
  override add(host: MemoryHost): void {
    super.add(host);
    this.radio.model.add(host.address);
  }

  /** What the host had still to send is dropped. */
  override remove(host: MemoryHost): void {
    if (this.receptions.has(host)) this.radio.remove(host.address);
    super.remove(host);
  }
}

/** The same options, with each host of `hears` as its address. */
export function byAddress(options: RadioOptions<HostLike>, members: readonly MemoryHost[]): RadioOptions {
  if (checkOptionsObject(options).hears === undefined) return options as RadioOptions;
  const addressOf = (host: HostLike): string => {
    const member = members.find((each) =>
      typeof host === 'string' ? each.address === canonicalIp(host) : each === host,
    );
    if (member) return member.address;
    return refuse('a host in hears', 'one on this channel', (host as MemoryHost | undefined)?.address ?? host);
  };
  return { ...options, hears: checkHears(options.hears!).map((set) => set.map(addressOf)) };
}
