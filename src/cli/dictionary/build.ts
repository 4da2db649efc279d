import { Dictionary } from '../../../operators/message/wire/dictionary.js';
import { holdOut } from './samples.js';

/** About the shortest run of bytes that is worth referring to. */
const PHRASE = 6;
const HASH_BITS = 20;
const SEGMENT = 1024;
const MAX_CANDIDATES = 2000;
const MAX_TRIALS = 100;
/** With fewer samples, a trial says too little about how much of them to keep. */
const ENOUGH_TO_TRY = 8;

/** Joins the parts of the samples that have most in common with the rest, as many as make later samples smaller. */
export function buildDictionary(samples: readonly Buffer[], maxSize: number): Buffer {
  const size = samples.length < ENOUGH_TO_TRY ? maxSize : bestSize(samples, maxSize);
  return join(rank(samples, size), size);
}

/** A longer dictionary has more to refer to, and each reference costs more bits. */
function bestSize(samples: readonly Buffer[], maxSize: number): number {
  const [earlier, later] = holdOut(samples);
  const [ranked, trials] = [rank(earlier, maxSize), spread(later, MAX_TRIALS)];
  let best = { size: maxSize, cost: Infinity };
  for (let size = maxSize; size >= Math.min(SEGMENT, maxSize); size = Math.floor(size / 2)) {
    const dictionary = new Dictionary(join(ranked, size));
    const cost = trials.reduce((sum, sample) => sum + dictionary.deflate(sample).length, 0);
    if (cost <= best.cost) best = { size, cost };
  }
  return best.size;
}

/** The best go last, where references to them are shortest. */
function join(ranked: readonly Buffer[], size: number): Buffer {
  return Buffer.concat(ranked.toReversed()).subarray(-size);
}

/** Takes in turn the segment whose phrases occur in most samples, not counting the phrases of those already taken. */
function rank(samples: readonly Buffer[], size: number): Buffer[] {
  const worth = new Uint32Array(2 ** HASH_BITS);
  for (const sample of samples) for (const phrase of phrasesOf(sample)) worth[phrase]!++;
  const candidates = spread(samples.flatMap(segmentsOf), MAX_CANDIDATES).map((bytes) => ({
    bytes,
    phrases: Uint32Array.from(phrasesOf(bytes)),
    score: Infinity,
  }));
  const ranked: Buffer[] = [];
  for (let total = 0; total < size; total += ranked.at(-1)!.length) {
    let best: (typeof candidates)[number] | undefined;
    for (const candidate of candidates) {
      // Scores only fall, so an old one that cannot win need not be worked out again.
      if (candidate.score <= (best?.score ?? 0)) continue;
      candidate.score = candidate.phrases.reduce((sum, phrase) => sum + worth[phrase]!, 0);
      if (candidate.score > (best?.score ?? 0)) best = candidate;
    }
    if (!best) break;
    ranked.push(best.bytes);
    for (const phrase of best.phrases) worth[phrase] = 0;
  }
  return ranked.length > 0 ? ranked : samples.slice(-1);
}

/** At most `count` of them, evenly spread. */
function spread<T>(items: readonly T[], count: number): T[] {
  const length = Math.min(count, items.length);
  return Array.from({ length }, (_, index) => items[Math.floor((index * items.length) / length)]!);
}

function segmentsOf(sample: Buffer): Buffer[] {
  const length = Math.ceil(sample.length / SEGMENT);
  return Array.from({ length }, (_, index) => sample.subarray(index * SEGMENT, (index + 1) * SEGMENT));
}

/** As hashes. A collision only misjudges a segment a little. */
function phrasesOf(bytes: Buffer): Set<number> {
  const phrases = new Set<number>();
  for (let at = 0; at + PHRASE <= bytes.length; at++) {
    const mixed = Math.imul(bytes.readInt32LE(at), 0x9e3779b1) ^ bytes.readUInt16LE(at + 4);
    phrases.add(Math.imul(mixed, 0x85ebca6b) >>> (32 - HASH_BITS));
  }
  return phrases;
}
