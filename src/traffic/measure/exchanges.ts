import { TICKS_PER_MS, type ControlRecord } from '../wire/records.js';
import type { Prober, Train } from './prober.js';

/** A probe and the query behind it. `arrived` is on the controller's clock, and the other two are on ours. */
export interface Mark {
  sent: number;
  arrived: number;
  answered: number;
}

export interface Exchange {
  first: Mark;
  /** The same as `first`, where only one was sent. */
  last: Mark;
  /** Whether nothing of ours was on its way before, so that the first mark paid a whole key-up. */
  quiet: boolean;
  /** Whether the last query had to be repeated, which makes its `answered` late. */
  repeated: boolean;
}

/** What comes between the two marks of an exchange: a wait, counted from the first, or a train. */
export type Interlude = number | Train;

/**
 * Times single probes one way. A controller tells only how long after a train's first probe its latest came, so all
 * these probes belong to one train, whose first is the zero of the controller's clock. Any other train ends that.
 */
export class Exchanges {
  /** Those that succeeded, since the clock last got a new zero. */
  readonly all: Exchange[] = [];
  /** How long the latest exchange waited for its first answer, whatever became of the rest. */
  firstWait = Infinity;
  #train = 0;
  #token = 0;
  #index = 0;

  constructor(private readonly prober: Prober) {}

  /** `undefined` if a mark was lost. */
  async run(interlude?: Interlude): Promise<Exchange | undefined> {
    const { prober } = this;
    const { conversation, quiet } = prober;
    if (this.all.length === 0 || this.#token !== conversation.token) {
      [this.#train, this.#token, this.#index, this.all.length] = [prober.newTrain(), conversation.token, 0, 0];
    }
    const train = this.#train;
    const answers: { record: ControlRecord<'arrivals'>; at: number }[] = [];
    const sent: { index: number; at: number }[] = [];
    const probe = (): Promise<void> => {
      sent.push({ index: this.#index, at: prober.now() });
      return prober.probe(train, this.#index++, prober.smallest);
    };
    const listening = conversation.channel.records$.subscribe({
      next: (record) =>
        record.kind === 'arrivals' && record.train === train && answers.push({ record, at: prober.now() }),
      error: () => {},
    });
    try {
      const from = this.#index;
      let bytes = prober.smallest;
      if (interlude !== undefined) {
        await Promise.all([probe(), prober.nudge(train)]);
        bytes += 3 * prober.smallest + (await this.#pass(interlude, sent[0]!.at));
      }
      await probe();
      // An answer that stops short of this exchange may be to an earlier one, and ours still on its way.
      const enough = ({ indexSpan }: ControlRecord<'arrivals'>, tries: number): boolean =>
        indexSpan === this.#index - 1 ||
        tries > 1 ||
        answers.filter(({ record }) => record.indexSpan >= from).length >= sent.length;
      const { repeated } = await prober.query(train, bytes, enough);
      this.firstWait = (answers.find(({ record }) => record.indexSpan >= from)?.at ?? Infinity) - sent[0]!.at;

      const marks = sent.flatMap(({ index, at }) => {
        const answer = answers.find(({ record }) => record.count > 0 && record.indexSpan === index);
        return answer ? { sent: at, arrived: answer.record.timeSpan / TICKS_PER_MS, answered: answer.at } : [];
      });
      if (marks.length < sent.length || this.#token !== conversation.token) return undefined;
      this.all.push({ first: marks[0]!, last: marks.at(-1)!, quiet, repeated });
      return this.all.at(-1);
    } finally {
      listening.unsubscribe();
    }
  }

  /** Resolves with the bytes that it sent. */
  async #pass(interlude: Interlude, start: number): Promise<number> {
    const { prober } = this;
    if (typeof interlude === 'number') return prober.sleepUntil(start + interlude).then(() => 0);
    const { size, rate } = interlude;
    const { sent } = await prober.emit(this.#train, interlude, this.#index);
    this.#index += sent;
    // The train may have filled a queue, in which the mark needs room.
    await prober.sleepUntil(prober.now() + Math.min((3 * size * 8000) / rate, 20));
    return sent * size;
  }
}
