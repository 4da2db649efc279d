import { createHash, randomInt } from 'node:crypto';
import { abortable } from '../../../../operators/core/abort.js';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { TimeoutError } from '../../../../operators/core/errors.js';
import { Silence, unlessSilent } from '../../../../operators/core/silence.js';
import { formatDuration } from '../../../config/units.js';
import type { Endpoint } from '../endpoints/endpoint.js';
import { DIGEST_SIZE, type TransferRecord } from '../envelope.js';
import { Refusal } from '../errors.js';
import { Audience } from './audience.js';
import type { SendWindow } from './send-window.js';

/** How long to wait for an answer where there may be no way back. It covers a round trip by satellite. */
const WAIT_FOR_DATAGRAM = 3000;
/** How far an unpaced sender runs ahead of the listener: about what a default UDP buffer holds. */
const UNPACED_LEAD = 48 * 1024;
/** After this, a peer that has said nothing may not be one that gives receipts. */
const PATIENCE = 5000;
/** While the input pauses, an empty record goes at least this often, which keeps the sockets' session. */
const LONGEST_PAUSE = 200_000;
/** An input that has paused for less is merely being read. */
const SHORTEST_PAUSE = 200;
const FIRST_REMINDER = 1000;
const LONGEST_REMINDER = 30_000;

export interface Transfer {
  /** Empty if it has none. */
  name: string;
  size?: number;
  chunks: AsyncIterable<Buffer>;
}

/** One transfer at its sender, from its start to the receipt. Any failure aborts the window, which ends all its waits. */
export class OutgoingTransfer {
  readonly id = randomInt(1, 2 ** 32);
  /** Whether the one peer has given a good receipt. */
  stored = false;

  readonly #audience: Audience | undefined;
  #offset = 0;
  #listenerHas = 0;
  #answers = 0;
  #onAnswer = (): void => {};
  /** When we began to wait for the input, if we do now. */
  #pausedAt: number | undefined;
  /** Whether a word of ours that carries no data is on its way. */
  #speaking = false;
  #watch: Silence | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly to: Address,
    private readonly window: SendWindow,
  ) {
    this.#audience = endpoint.options.group && new Audience(endpoint);
  }

  /** Resolves with whether the peer, or every member, is known to have it. */
  async run({ name, size, chunks }: Transfer): Promise<boolean> {
    const { id, endpoint, window } = this;
    const { via, timeout } = endpoint.options;
    const hash = createHash('sha256');
    let followsListener = endpoint.unpaced;
    // Messages have the socket's deadline. TCP would wait for ever for a listener that has stopped.
    if (via === 'stream' && endpoint.activity(this.to) !== undefined) this.#watchListener();
    const start = { type: 'start', id, name, size, wantsProgress: followsListener, patience: timeout } as const;
    await window.push(start, this.#audience?.began);
    for await (const chunk of this.#throughPauses(chunks)) {
      hash.update(chunk);
      for (let at = 0; at < chunk.length; at += endpoint.chunkSize) {
        followsListener &&= await this.#listenerCatchesUp();
        const data = chunk.subarray(at, at + endpoint.chunkSize);
        await window.push({ type: 'data', id, offset: this.#offset, data }, this.#audience?.went);
        this.#offset += data.length;
        if (this.#audience?.deserted) return this.#audience.verdict(true);
      }
    }
    const digest = hash.digest().subarray(0, DIGEST_SIZE);
    await window.push({ type: 'end', id, size: this.#offset, digest }, this.#audience?.went);
    await window.drain();
    this.#watch?.stop();
    return this.#audience ? this.#receiptsOf(this.#audience) : this.#receipt();
  }

  hear(answer: Extract<TransferRecord, { type: 'progress' | 'receipt' }>, from: Address): void {
    this.#answers++;
    if (answer.type === 'progress') {
      this.#listenerHas = Math.max(this.#listenerHas, answer.offset);
      this.#audience?.heard(from);
      this.#answerWhilePaused(from);
    } else if (this.#audience) {
      this.#audience.heard(from, answer.problem);
    } else {
      this.stored = answer.problem === '';
      // Either way, nothing that is still under way matters.
      this.window.fail(new Refusal(answer.problem, `${formatAddress(this.to)} does not have it: `));
    }
    this.#onAnswer();
  }

  #watchListener(): void {
    const { endpoint, to, window } = this;
    this.#watch = new Silence(endpoint.scheduler, endpoint.options.timeout, {
      signal: window.signal,
      activity: () => endpoint.activity(to),
      onSilent: () => window.fail(this.#silence(', and it took no more')),
    });
  }

  /** While the input pauses, shows the listener now and then that the transfer has not ended. */
  async *#throughPauses(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const { scheduler, options } = this.endpoint;
    const pauses: Silence = new Silence(scheduler, Math.min(options.timeout / 3, LONGEST_PAUSE), {
      signal: this.window.signal,
      activity: () => this.#offset,
      onSilent: () => {
        pauses.heard();
        if (this.#pausedAt !== undefined) this.#say(this.#noData());
      },
    });
    this.#pausedAt = scheduler.now();
    for await (const chunk of chunks) {
      this.#pausedAt = undefined;
      yield chunk;
      this.#pausedAt = scheduler.now();
    }
    this.#pausedAt = undefined;
    pauses.stop();
  }

  /** A listener with a shorter timeout than ours asks. Of messages, our socket's acknowledgement is answer enough. */
  #answerWhilePaused(listener: Address): void {
    const { options, scheduler } = this.endpoint;
    const paused = scheduler.now() - (this.#pausedAt ?? Infinity) >= SHORTEST_PAUSE;
    if (paused && options.via !== 'message') this.#say(this.#reminder(), listener);
  }

  #noData(): TransferRecord {
    return { type: 'data', id: this.id, offset: this.#offset, data: Buffer.alloc(0) };
  }

  #reminder(): TransferRecord {
    return { type: 'progress', id: this.id, offset: this.#offset };
  }

  #say(record: TransferRecord, to = this.to): void {
    if (this.#speaking) return;
    this.#speaking = true;
    const sent = this.endpoint.send(record, to, { signal: this.window.signal, onMembers: this.#audience?.went });
    // An ordered message that failed leaves no gap, but shows that the listener has gone.
    void sent.catch((error) => record.type === 'data' && this.window.fail(error)).then(() => (this.#speaking = false));
  }

  /** False if the listener has never answered, which is taken for a link with no way back. */
  async #listenerCatchesUp(): Promise<boolean> {
    const caughtUp = (): boolean => this.#offset - this.#listenerHas < UNPACED_LEAD;
    if (await this.#until(caughtUp, WAIT_FOR_DATAGRAM)) return true;
    if (this.#answers === 0) return false;
    // If the last records were lost, the listener learns of it from an empty one.
    const ask = this.#atIntervals(() => this.#say(this.#noData()));
    if (await this.#until(caughtUp, this.endpoint.options.timeout, ask)) return true;
    throw this.#silence();
  }

  #silence(sequel = ''): TimeoutError {
    const waited = formatDuration(this.endpoint.options.timeout);
    return new TimeoutError(`nothing came from ${formatAddress(this.to)} in ${waited}${sequel}`);
  }

  async #receipt(): Promise<boolean> {
    const { endpoint, to } = this;
    const { via, onEvent } = endpoint.options;
    const { unseenFor = 0, turn = 0 } = endpoint;
    const timeout = endpoint.options.timeout + unseenFor;
    const stored = (): boolean => this.stored;
    // If our address has changed, only a packet of ours can tell the listener where the receipt must go.
    const remind = this.#atIntervals(() => via !== 'stream' && this.#say(this.#reminder()));
    if (via === 'datagram') return this.#until(stored, WAIT_FOR_DATAGRAM + endpoint.roundTrip + unseenFor, remind);
    let hinted = false;
    const onLook = (quietFor: number): void => {
      remind(quietFor);
      if (hinted || this.#answers > 0 || quietFor < PATIENCE + endpoint.roundTrip + turn) return;
      hinted = true;
      onEvent({ type: 'awaiting-receipt' });
    };
    if (await this.#until(stored, timeout, onLook)) return true;
    throw new TimeoutError(`no receipt from ${formatAddress(to)} in ${formatDuration(timeout)}; it may have the data`);
  }

  async #receiptsOf(audience: Audience): Promise<boolean> {
    const { timeout } = this.endpoint.options;
    const firstWords = Math.min(timeout, PATIENCE + 4 * this.endpoint.roundTrip);
    await this.#until(() => !audience.awaits('acknowledged'), firstWords);
    await this.#until(() => !audience.awaits('speaks'), timeout);
    return audience.verdict(true);
  }

  /** Returns what to call at each look. It acts when a silence has lasted a round trip or so, and then ever more rarely. */
  #atIntervals(act: () => void): (quietFor: number) => void {
    const longest = Math.min(LONGEST_REMINDER, this.endpoint.options.timeout / 4);
    const first = Math.min(longest, FIRST_REMINDER + 2 * this.endpoint.roundTrip);
    let [due, before] = [first, 0];
    return (quietFor) => {
      if (quietFor < before) due = first;
      before = quietFor;
      if (quietFor < due) return;
      due = quietFor + Math.min(quietFor, longest);
      act();
    };
  }

  /** Whether `condition` comes true before the listener has been silent for `limit`. */
  async #until(condition: () => boolean, limit: number, onLook?: (quietFor: number) => void): Promise<boolean> {
    if (condition()) return true;
    const { endpoint, to, window } = this;
    const met = new Promise<void>((resolve) => (this.#onAnswer = () => void (condition() && resolve())));
    // On a stream, data that the OS has taken may still be on its way.
    const streaming = endpoint.options.via === 'stream';
    const activity = (): number => this.#answers + (streaming ? (endpoint.activity(to) ?? 0) : 0);
    return unlessSilent(abortable(met, window.signal), endpoint.scheduler, limit, {
      activity,
      onLook: (quietFor) => {
        this.#onAnswer();
        onLook?.(quietFor);
      },
    });
  }
}
