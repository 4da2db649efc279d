import { nearest } from '../../../operators/core/nearest.js';
import type { CarrierWarning } from '../../carriers/carrier.js';

/** Every option of one call. Typed as a record, so that the compiler notices one that is left out. */
export type OptionNames<Options> = Record<keyof Options, true>;

/** A warning for each option that the call does not have. To refuse them would break programs that work. */
export function strayOptions<Options extends object>(options: Options, names: OptionNames<Options>): CarrierWarning[] {
  if (typeof options !== 'object') return [];
  const warnings: CarrierWarning[] = [];
  for (const name in options) {
    if (Object.hasOwn(names, name) || options[name] === undefined) continue;
    const guess = nearest(name, Object.keys(names));
    const help = guess ? `did you mean ${guess}?` : `the options are ${Object.keys(names).join(', ')}`;
    warnings.push({ type: 'warning', setting: name, message: `unknown option ${name} is ignored: ${help}` });
  }
  return warnings;
}
