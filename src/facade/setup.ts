import { refuse } from '../../operators/core/checks.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import { holdsSecret } from '../../operators/core/secrets.js';
import type { SteadyClock } from '../../operators/core/steady-clock.js';
import { printOnce } from '../../operators/core/warning.js';
import type { FullCarrier } from '../carriers/carrier.js';
import { resolveKeys, type KeyOptions } from '../security/credentials.js';
import type { SocketOptions } from '../sockets/shared/options.js';
import { setUp } from '../sockets/shared/setup.js';
import { strayOptions, type OptionNames } from '../sockets/shared/stray-options.js';

/** A facade's options, checked, with what it must know before it has a socket. */
export class Setup<Options extends SocketOptions> {
  readonly mtu: number;
  readonly tos: number;
  readonly carrier: FullCarrier;
  readonly scheduler: SteadyClock;
  readonly keyed: boolean;
  #options: Options;

  constructor(mtuOrOptions: number | Options | undefined, minMtu: number, names: OptionNames<Options>) {
    // Python's None.
    const given = mtuOrOptions ?? {};
    if (typeof given === 'string' && holdsSecret(given)) throw new InvalidArgumentError('give a key as { key }');
    if (typeof given !== 'number' && typeof given !== 'object') refuse('the argument', 'an MTU or options', given);
    const options = (typeof given === 'number' ? { mtu: given } : given) as Options;
    const { carrier, settings, scheduler } = setUp(options, minMtu);
    const { mtu, tos } = settings;
    const { keys, warnings } = resolveKeys('this socket', options as KeyOptions, settings);
    [...strayOptions(options, names), ...warnings].forEach(printOnce);
    this.keyed = keys !== undefined;
    this.mtu = mtu;
    this.tos = tos;
    this.carrier = carrier;
    this.scheduler = scheduler;
    // The socket underneath gets nothing that it would warn of again.
    const known = Object.entries(options).filter(([name, value]) => Object.hasOwn(names, name) && value !== undefined);
    const settled = { mtu, ...(keys && { key: keys }), carrier, signal: undefined };
    this.#options = { ...(Object.fromEntries(known) as Options), ...settled };
  }

  /** For the sockets opened from now on. */
  setKey(keys: Buffer[]): void {
    this.#options = { ...this.#options, key: keys };
  }

  /** For the socket underneath, with no signal: the facade answers to that itself. A method, so no log shows the key. */
  options(): Options {
    return this.#options;
  }
}
