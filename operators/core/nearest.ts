/** The candidate that `word` is most likely a slip of the keyboard for, if any is close. Letter case does not count. */
export function nearest(
  word: string,
  candidates: readonly string[],
  slips = Math.min(Math.max(2, Math.floor(word.length / 4)), 4),
): string | undefined {
  let best: string | undefined;
  let limit = slips;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - word.length) > limit) continue;
    const distance = editDistance(word.toLowerCase(), candidate.toLowerCase());
    if (distance <= limit) [best, limit] = [candidate, distance - 1];
  }
  return best;
}

/** Letters added, dropped or changed, and neighbours swapped. */
function editDistance(a: string, b: string): number {
  let twoAbove: number[] = [];
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 0; row < a.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < b.length; column++) {
      const replace = above[column]! + (a[row] === b[column] ? 0 : 1);
      const swap = a[row] === b[column - 1] && a[row - 1] === b[column] ? twoAbove[column - 1]! + 1 : Infinity;
      current.push(Math.min(replace, swap, above[column + 1]! + 1, current[column]! + 1));
    }
    [twoAbove, above] = [above, current];
  }
  return above[b.length]!;
}
