import { randomInt } from 'node:crypto';

/** Returns a number in [0, 1), as `Math.random` does. Keys and nonces never come from one. */
export type RandomSource = () => number;

/** Unpredictable, so that an id drawn from it cannot be guessed off the path. */
export const systemRandom: RandomSource = () => randomInt(2 ** 47) / 2 ** 47;

/** A repeatable source: a Weyl sequence through MurmurHash3's finaliser, with a period of 2³². */
export function seededRandom(seed: number): RandomSource {
  let state = mix(seed | 0);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    return (mix(state) >>> 0) / 2 ** 32;
  };
}

/** A repeatable source of its own, whose seed is drawn from `random`. */
export function forkRandom(random: RandomSource): RandomSource {
  return seededRandom(randomBelow(random, 2 ** 32));
}

/** An integer in [0, bound). */
export function randomBelow(random: RandomSource, bound: number): number {
  return Math.floor(random() * bound);
}

/** This wait less up to a third, so that stations that collided do not try again together. */
export function jittered(wait: number, random: RandomSource): number {
  return wait * (1 - random() / 3);
}

function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return value ^ (value >>> 16);
}
