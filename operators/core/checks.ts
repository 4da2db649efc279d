import { inspect } from 'node:util';
import type { Address } from './datagram.js';
import { InvalidArgumentError } from './errors.js';
import { nearest } from './nearest.js';
import { hideSecrets } from './secrets.js';

/** The longest wait in milliseconds, about 24 days: Node's timers fire at once beyond it. */
export const MAX_DURATION = 2 ** 31 - 1;

export function refuse(name: string, allowed: string, value: unknown): never {
  const shown = inspect(value, { depth: 1, maxStringLength: 80, maxArrayLength: 4, breakLength: Infinity });
  throw new InvalidArgumentError(`${name} must be ${allowed}, not ${hideSecrets(shown)}`);
}

/** `fragment(256)` or `open(['', 5005])` would otherwise run with every default, and say nothing. */
export function checkOptionsObject<Options>(options: Options): Options {
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    refuse('options', 'an object', options);
  return options;
}

/** Giving the controller in place of its signal is an easy slip. It must fail before anything is opened or queued. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal && typeof signal.addEventListener !== 'function') refuse('signal', 'an AbortSignal', signal);
}

/** For options that are all optional, where a misspelt one would otherwise do nothing and say nothing. */
export function checkOptionNames(options: object, known: readonly string[]): void {
  checkOptionsObject(options);
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || known.includes(name)) continue;
    const guess = nearest(name, known);
    const help = guess ? `did you mean ${guess}?` : `the options are ${known.join(', ')}`;
    throw new InvalidArgumentError(`unknown option ${name}: ${help}`);
  }
}

export function checkInteger(name: string, value: number, min: number, max: number): number {
  if (!Number.isInteger(value) || value < min || value > max) refuse(name, `an integer from ${min} to ${max}`, value);
  return value;
}

export function checkNumber(name: string, value: number, min: number, max: number): number {
  if (typeof value !== 'number' || !(value >= min && value <= max)) {
    refuse(name, `a number from ${min} to ${max}`, value);
  }
  return value;
}

/** A time in milliseconds. */
export function checkDuration(name: string, value: number, min = 0): number {
  if (typeof value !== 'number' || !(value >= min && value <= MAX_DURATION)) {
    refuse(name, `from ${min} to ${MAX_DURATION} milliseconds`, value);
  }
  return value;
}

export function checkChoice<T extends string>(name: string, value: T, choices: readonly T[]): T {
  if (!choices.includes(value)) refuse(name, `one of ${choices.join(', ')}`, value);
  return value;
}

/** Port 0 asks the OS for a free port, so only an address to bind may have it. */
export function checkAddress(address: Address, use: 'bind' | 'destination'): Address {
  if (!Array.isArray(address) || typeof address[0] !== 'string') refuse('address', '[host, port]', address);
  checkInteger('port', address[1], use === 'bind' ? 0 : 1, 65_535);
  return address;
}
