import type { SchedulerLike } from 'rxjs';
import { refuse } from '../../operators/core/checks.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import { holdsSecret } from '../../operators/security/key-text.js';
import type { Carrier } from '../carriers/carrier.js';
import { selectCarrier } from '../carriers/select.js';
import { resolveSettings } from '../config/settings.js';
import { resolveKeys, type KeyOptions } from '../security/credentials.js';
import { printOnce } from '../sockets/shared/events.js';
import type { SocketOptions } from '../sockets/shared/options.js';

/** A facade's options, checked, with what it must know before it has a socket. */
export class Setup<Options extends SocketOptions> {
  readonly mtu: number;
  readonly tos: number;
  readonly carrier: Carrier;
  readonly scheduler: SchedulerLike;
  readonly keyed: boolean;
  #options: Options;

  constructor(mtuOrOptions: number | Options | undefined, minMtu: number) {
    // Python's None.
    const given = mtuOrOptions ?? {};
    if (typeof given === 'string' && holdsSecret(given)) throw new InvalidArgumentError('give a key as { key }');
    if (typeof given !== 'number' && typeof given !== 'object') refuse('the argument', 'an MTU or options', given);
    const options = (typeof given === 'number' ? { mtu: given } : given) as Options;
    const settings = resolveSettings(options, { minMtu });
    const { mtu, tos } = settings;
    const { keys, warnings } = resolveKeys('this socket', options as KeyOptions, settings);
    warnings.forEach(printOnce);
    this.keyed = keys !== undefined;
    this.mtu = mtu;
    this.tos = tos;
    this.carrier = selectCarrier(options.carrier);
    this.scheduler = options.scheduler ?? this.carrier.scheduler;
    this.#options = { ...options, mtu, key: keys, carrier: this.carrier, signal: undefined };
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
