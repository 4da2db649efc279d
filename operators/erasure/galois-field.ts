/** x⁸ + x⁴ + x³ + x² + 1, for which x generates every element but zero. */
const POLYNOMIAL = 0x11d;

interface Tables {
  /** `a × b` at `256a + b`. */
  products: Uint8Array;
  inverses: Uint8Array;
}

let tables: Tables | undefined;

/** Built on first use, so that importing the package costs nothing. */
function buildTables(): Tables {
  const powers = new Uint8Array(255);
  for (let exponent = 0, value = 1; exponent < 255; exponent++) {
    powers[exponent] = value;
    value = value & 0x80 ? (value << 1) ^ POLYNOMIAL : value << 1;
  }
  const products = new Uint8Array(256 * 256);
  const inverses = new Uint8Array(256);
  for (let a = 0; a < 255; a++) {
    inverses[powers[a]!] = powers[(255 - a) % 255]!;
    for (let b = 0; b < 255; b++) products[(powers[a]! << 8) | powers[b]!] = powers[(a + b) % 255]!;
  }
  return { products, inverses };
}

/** Multiplies in GF(256), where adding and subtracting are both XOR. */
export function multiply(a: number, b: number): number {
  return (tables ??= buildTables()).products[(a << 8) | b]!;
}

export function invert(a: number): number {
  return (tables ??= buildTables()).inverses[a]!;
}

/** Adds each symbol, times its weight, to `sum`. A symbol that is shorter than `sum` counts as padded with zeros. */
export function addWeighted(sum: Uint8Array, symbols: readonly Uint8Array[], weights: readonly number[]): void {
  const { products } = (tables ??= buildTables());
  const size = sum.length;
  let next = 0;
  // Four symbols a pass, because reading and writing the sum costs as much as a product.
  for (; next + 4 <= symbols.length; next += 4) {
    const [a, b, c, d] = [symbols[next]!, symbols[next + 1]!, symbols[next + 2]!, symbols[next + 3]!];
    if (Math.min(a.length, b.length, c.length, d.length) < size) break;
    const rowA = weights[next]! << 8;
    const rowB = weights[next + 1]! << 8;
    const rowC = weights[next + 2]! << 8;
    const rowD = weights[next + 3]! << 8;
    for (let at = 0; at < size; at++) {
      sum[at]! ^=
        products[rowA | a[at]!]! ^ products[rowB | b[at]!]! ^ products[rowC | c[at]!]! ^ products[rowD | d[at]!]!;
    }
  }
  for (; next < symbols.length; next++) {
    const symbol = symbols[next]!;
    const row = weights[next]! << 8;
    for (let at = 0; at < symbol.length; at++) sum[at]! ^= products[row | symbol[at]!]!;
  }
}
