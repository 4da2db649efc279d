import { checkInteger, refuse } from '../core/checks.js';
import { addWeighted, invert, multiply } from './galois-field.js';

const LAST_INDEX = 255;

/**
 * One repair symbol of a systematic Reed-Solomon code over GF(256): the sum of each source `j` times
 * `1 / (index + j)`. Those weights form a Cauchy matrix, every square part of which can be inverted, so any
 * `sources.length` different symbols give the sources back.
 *
 * @param sources The first sets the size of a symbol. A shorter one counts as padded with zeros.
 * @param index From `sources.length` to 255. The lower indexes are the sources themselves.
 */
export function repairSymbol(sources: readonly Uint8Array[], index: number): Buffer {
  checkInteger('the number of sources', sources.length, 1, LAST_INDEX);
  checkInteger('the index of a repair symbol', index, sources.length, LAST_INDEX);
  const size = sources[0]!.length;
  for (const { length } of sources) if (length > size) refuse('a source', `at most ${size} bytes long`, length);
  const repair = Buffer.alloc(size);
  const weights = sources.map((_, source) => invert(index ^ source));
  addWeighted(repair, sources, weights);
  return repair;
}

/**
 * The `count` sources, from any `count` symbols of one size, keyed by index. Sources that are among the symbols are
 * returned as they are, and no symbol is changed.
 */
export function recoverSources(count: number, symbols: ReadonlyMap<number, Uint8Array>): Uint8Array[] {
  const size = checkSymbols(count, symbols);
  const indexes = Array.from({ length: count }, (_, index) => index);
  const known = indexes.filter((index) => symbols.has(index));
  const lost = indexes.filter((index) => !symbols.has(index));
  const repairs = [...symbols.keys()].filter((index) => index >= count).slice(0, lost.length);

  // Without the known sources, each repair symbol is a sum of lost ones alone.
  const knownSymbols = known.map((index) => symbols.get(index)!);
  const remainders = repairs.map((repair) => {
    const remainder = Buffer.from(symbols.get(repair)!);
    const weights = known.map((source) => invert(repair ^ source));
    addWeighted(remainder, knownSymbols, weights);
    return remainder;
  });

  const inverse = invertCauchy(repairs, lost);
  let row = 0;
  return indexes.map((index) => {
    const given = symbols.get(index);
    if (given) return given;
    const source = Buffer.alloc(size);
    addWeighted(source, remainders, inverse[row++]!);
    return source;
  });
}

/** Returns the size that the symbols share. */
function checkSymbols(count: number, symbols: ReadonlyMap<number, Uint8Array>): number {
  checkInteger('the number of sources', count, 1, LAST_INDEX + 1);
  if (symbols.size < count) refuse('the number of symbols', `at least ${count}`, symbols.size);
  const size = symbols.values().next().value!.length;
  for (const [index, { length }] of symbols) {
    checkInteger('the index of a symbol', index, 0, LAST_INDEX);
    if (length !== size) refuse('every symbol', `${size} bytes long, as the first is`, length);
  }
  return size;
}

/** The inverse of the matrix `1 / (xs[i] + ys[j])`, by its closed form: n² steps where elimination takes n³. */
function invertCauchy(xs: readonly number[], ys: readonly number[]): number[][] {
  const distances = (from: number, points: readonly number[]): number =>
    points.reduce((product, point) => (point === from ? product : multiply(product, from ^ point)), 1);
  const scales = (own: readonly number[], other: readonly number[]): number[] =>
    own.map((point) => multiply(distances(point, other), invert(distances(point, own))));
  const xScales = scales(xs, ys);
  const yScales = scales(ys, xs);
  return ys.map((y, j) => xs.map((x, i) => multiply(multiply(xScales[i]!, yScales[j]!), invert(x ^ y))));
}
