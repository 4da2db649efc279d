export interface MtuSearch {
  /** A size that is known to pass. */
  floor: number;
  ceiling: number;
  /** The share of packets lost whatever their size. */
  loss: number;
  /** Tries at the ceiling before smaller sizes, of which each that passes takes its time on the air. The default is 1. */
  ceilingTries?: number;
  /** Whether any of that many packets arrives. */
  passes(size: number, copies: number): Promise<boolean>;
  outOfTime(): boolean;
}

interface Failure {
  size: number;
  times: number;
}

/** Each try has enough copies to fail by chance once in ten at most, so four in a row settle it. */
const LEAST_LOSS = 0.1;
const MOST_LOSS = 0.5;
const TRIES = 4;

/** Most paths have one of these, and trying them first saves packets that are large and slow. */
const USUAL = [512, 576, 1280, 1400, 1420, 1492, 1500, 9000];

/**
 * Finds the largest packet that passes, with no help from ICMP. One arrival proves a size, but one loss proves nothing,
 * so the search takes each loss at its word and at the end repeats only the size just past its answer.
 */
export async function findPathMtu(search: MtuSearch): Promise<{ mtu: number; exact: boolean }> {
  const loss = Math.min(Math.max(search.loss, LEAST_LOSS), MOST_LOSS);
  const copies = Math.ceil(Math.log(LEAST_LOSS) / Math.log(loss));
  /** The sizes that have failed, falling. */
  const failed: Failure[] = [];
  let good = search.floor;
  while (good < search.ceiling && !search.outOfTime()) {
    const bad = failed.at(-1);
    if (bad?.size === good + 1 && bad.times >= TRIES) return { mtu: good, exact: true };
    const atCeiling = !bad || (bad.size === search.ceiling && bad.times < (search.ceilingTries ?? 1));
    const size = atCeiling ? search.ceiling : nextSize(good, bad);
    if (await search.passes(size, copies)) {
      good = size;
      if (size === bad?.size) failed.pop();
    } else if (size === bad?.size) bad.times++;
    else failed.push({ size, times: 1 });
  }
  return { mtu: good, exact: false };
}

function nextSize(good: number, { size: bad, times }: Failure): number {
  const usual = USUAL.filter((size) => size > good && size < bad);
  if (usual.length > 0) return usual[(usual.length - 1) >> 1]!;
  // Bisecting takes many tries, so it is worth one to be sure that it is needed.
  if (times === 1 && USUAL.includes(bad) && !USUAL.includes(good)) return bad;
  return USUAL.includes(good) ? good + 1 : Math.ceil((good + bad) / 2);
}
