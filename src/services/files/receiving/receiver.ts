import { createHash, type Hash } from 'node:crypto';
import { sameAddress, type Address } from '../../../../operators/core/datagram.js';
import { Silence } from '../../../../operators/core/silence.js';
import { BARE_STREAM, type Endpoint, type Incoming, type Origin, type Preview } from '../endpoints/endpoint.js';
import { Answers, sendReceipt } from './answers.js';
import { Backlog, type BacklogListener, type HeldMessage } from './backlog.js';
import { DIGEST_SIZE, type TransferRecord, type Unreadable } from '../envelope.js';
import { Refusal } from '../errors.js';
import type { Via } from '../options.js';
import type { Arrival, Sink, Store } from './store.js';
import { keyOf, TransferTable, type Known } from './transfer-table.js';

const MAX_TRANSFERS = 64;
/** With a timeout this long, a listener's regular words cost even the slowest link little. */
const LONG_TIMEOUT = 120_000;

export interface ReceiverOptions extends BacklogListener {
  /** How many arrivals to take. */
  count: number;
  /** An arrival that has begun ends in `stored` or in `failed`. */
  began(arrival: Arrival): void;
  failed(arrival: Arrival, error: Error, keptAt: string | undefined): void;
  /** It was turned away, and does not count. */
  refused(arrival: Arrival, error: Error): void;
  /** A message came past the count. Its sender has been told that it arrived, so it must not vanish. */
  surplus(arrival: Arrival, data: Buffer): Promise<void>;
}

interface Transfer extends Arrival, Known {
  wantsProgress?: boolean;
  patience?: number;
  answers: Answers;
  sink?: Sink;
  hash?: Hash;
  silence?: Silence;
  /** The sink is at work, so the silence is ours. */
  writing?: boolean;
}

type RecordOf<Type> = Extract<TransferRecord, { type: Type }>;

/** Puts what an endpoint receives in a store, checks each transfer, and tells its sender how it went. */
export class Receiver {
  /** Resolves when `count` arrivals have ended. A message that is held has. */
  readonly done: Promise<void>;

  readonly #via: Via;
  readonly #backlog: Backlog;
  readonly #table: TransferTable<Transfer>;
  /** Those whose start is still in the socket's queue. */
  readonly #expected = new Map<string, Answers>();
  /** Receipts on their way, and to whom. */
  readonly #receipts = new Map<Promise<void>, Address>();
  #handling = 0;
  #taken = 0;
  #ended = 0;
  #stopped = false;
  #markDone!: () => void;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly store: Store,
    private readonly options: ReceiverOptions,
  ) {
    this.done = new Promise((resolve) => (this.#markDone = resolve));
    this.#via = endpoint.options.via;
    this.#table = new TransferTable(endpoint);
    this.#backlog = new Backlog(store, endpoint.scheduler, options);
  }

  /** The senders that do not have their receipts yet, and when they all will. */
  get owed(): { senders: Address[]; paid: Promise<unknown> } {
    return { senders: [...this.#receipts.values()], paid: Promise.all(this.#receipts.keys()) };
  }

  /** A sender should not take our slowness with what came before its transfer for silence. */
  readonly expect: Preview = ({ id, patience }, from, { toGroup }) => {
    const key = keyOf(id, from);
    if (this.#handling === 0 || this.#stopped || this.#expected.size >= MAX_TRANSFERS || this.#expected.has(key))
      return;
    this.#expected.set(key, new Answers(this.endpoint, { id, from, bytes: 0, patience, toGroup }));
  };

  async handle(part: Incoming, from: Address, origin: Origin = {}): Promise<void> {
    this.#handling++;
    try {
      if (part.type === 'plain') await this.#put(part.data, from);
      else if (part.type === 'closed') await this.#closed(from, part.error);
      else await this.#record(part, from, origin);
    } finally {
      this.#handling--;
    }
  }

  /** Resolves when no message is held, the signal has aborted or `limit` milliseconds have passed. */
  async caughtUp(signal: AbortSignal, limit = Infinity): Promise<void> {
    const { scheduler } = this.endpoint;
    const end = scheduler.now() + limit;
    while (!this.#backlog.empty && !signal.aborted && scheduler.now() < end) await this.#backlog.nextTry();
  }

  /** Gives up the transfers under way and takes no more. Plain messages that are already here are still stored. */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const answers of this.#expected.values()) answers.stop();
    await this.#failAll('stopped');
  }

  /** Call it when nothing more can come. Resolves with the messages that could not be stored. */
  end(): Promise<HeldMessage[]> {
    return this.#backlog.end();
  }

  async #put(data: Buffer, from: Address): Promise<void> {
    const { options } = this;
    const arrival = { from, name: '', bytes: data.length };
    if (this.#taken >= options.count) {
      return this.#via === 'datagram' ? options.refused(arrival, new Refusal('full')) : options.surplus(arrival, data);
    }
    this.#taken++;
    await this.#backlog.add({ arrival, data });
    this.#countEnd();
    // Unlike a message, a transfer can still be refused. It could not go on while we hold the socket back.
    if (this.#backlog.full) await this.#failAll('crowded');
    while (this.#backlog.full && !this.#stopped) await this.#backlog.nextTry();
  }

  async #closed(peer: Address, error: NodeJS.ErrnoException | undefined): Promise<void> {
    const cause = error?.code === 'ECONNRESET' ? new Refusal('reset') : (error ?? new Refusal('closed'));
    for (const transfer of [...this.#table.open])
      if (sameAddress(transfer.from, peer)) await this.#fail(transfer, cause);
    this.#table.forget(BARE_STREAM, peer);
  }

  async #record(part: TransferRecord | Unreadable, from: Address, origin: Origin): Promise<void> {
    const key = keyOf(part.id, from);
    if (part.type === 'progress') return this.#repeatReceipt(part.id, from);
    this.#expected.get(key)?.stop();
    this.#expected.delete(key);
    if (part.type === 'receipt' || this.#table.hasEnded(part.id, from)) return;
    const transfer = this.#table.claim(part, from, origin);
    if (!transfer) {
      if (part.type === 'start') return this.#start(this.#create(part, from, origin));
      if (part.type === 'cancel' || this.#table.hasEndedElsewhere(part.id, from)) return;
      const problem = part.type === 'unreadable' ? part.type : 'unknown';
      return this.#refuse(this.#create({ id: part.id, name: '' }, from, origin), new Refusal(problem));
    }
    try {
      transfer.writing = true;
      if (part.type === 'data') await this.#write(transfer, part);
      else if (part.type === 'end') await this.#end(transfer, part);
      else if (part.type !== 'start') throw new Refusal(part.type === 'cancel' ? 'cancelled' : 'unreadable');
      transfer.writing = false;
      transfer.silence?.heard();
    } catch (error) {
      await this.#fail(transfer, error as Error);
    }
  }

  /** A datagram's receipt may be lost, or go to an address that the sender no longer has. */
  #repeatReceipt(id: number, to: Address): void {
    const problem = this.#via === 'datagram' ? this.#table.receiptOf(id, to) : undefined;
    if (problem !== undefined) void sendReceipt(this.endpoint, { id, from: to }, problem);
  }

  #create(start: Omit<RecordOf<'start'>, 'type'>, from: Address, origin: Origin): Transfer {
    const asker: Omit<Transfer, 'answers'> = { ...start, ...origin, from, bytes: 0, keys: [keyOf(start.id, from)] };
    // Over TCP each word is repeated while its acknowledgement queues behind the sender's data, and the acknowledgements
    // then crowd that out. A sender sees its own progress there, unless we hold it up.
    const cheap = this.#via !== 'stream' || this.endpoint.options.timeout >= LONG_TIMEOUT;
    // Where stations take turns, each word takes a place in their line. The socket's answers show that we are here.
    const costsTurn = this.endpoint.turn !== undefined && !origin.toGroup;
    const needed = (): boolean => (costsTurn ? this.#handling > 0 : cheap || !asker.sink || asker.writing === true);
    return Object.assign(asker, { answers: new Answers(this.endpoint, asker, needed) });
  }

  async #start(transfer: Transfer): Promise<void> {
    const full = this.#taken >= this.options.count || this.#table.open.size >= MAX_TRANSFERS;
    if (full || this.#stopped) return this.#refuse(transfer, new Refusal(full ? 'full' : 'stopped'));
    this.#taken++;
    // Only a connection of its own can wait without holding up the transfer that it waits for.
    const alone = this.#via === 'stream';
    try {
      await this.#backlog.flush();
      transfer.sink = await this.store.open({ ...transfer, mayWait: alone });
    } catch (error) {
      this.#taken--;
      return this.#refuse(transfer, error as Error);
    }
    this.#table.open.add(transfer);
    this.options.began(transfer);
    if (this.#stopped) return this.#fail(transfer, new Refusal('stopped'));
    if (transfer.id === BARE_STREAM) return;
    const { timeout } = this.endpoint.options;
    transfer.hash = createHash('sha256');
    transfer.silence = new Silence(this.endpoint.scheduler, timeout, {
      activity: () => this.endpoint.activity(transfer.from),
      excused: () => (alone ? transfer.writing === true : this.#handling > 0),
      onLook: askAtQuarters(timeout, () => transfer.answers.showLife()),
      onSilent: () => void this.#fail(transfer, new Refusal('timeout')),
    });
  }

  async #write(transfer: Transfer, { offset, data }: RecordOf<'data'>): Promise<void> {
    if (offset < transfer.bytes) return;
    if (offset > transfer.bytes) throw this.#gapIn(transfer);
    transfer.hash?.update(data);
    await transfer.sink!.write(data);
    transfer.bytes += data.length;
    if (transfer.wantsProgress) void transfer.answers.progress();
  }

  async #end(transfer: Transfer, { size, digest }: RecordOf<'end'>): Promise<void> {
    if (size !== transfer.bytes) throw this.#gapIn(transfer);
    if (transfer.hash && !transfer.hash.digest().subarray(0, DIGEST_SIZE).equals(digest)) throw new Refusal('damaged');
    // From here on, `stop` leaves it alone.
    this.#table.open.delete(transfer);
    const path = await transfer.sink!.commit().finally(() => this.#table.open.add(transfer));
    this.#conclude(transfer, '');
    this.options.stored(transfer, path);
    await this.#backlog.flush();
    this.#countEnd();
  }

  /** An assured message goes missing only when its sender withdraws it. */
  #gapIn({ toGroup }: Transfer): Refusal {
    return new Refusal(toGroup ? 'missed' : this.#via === 'datagram' ? 'gap' : 'cancelled');
  }

  async #failAll(problem: 'stopped' | 'crowded'): Promise<void> {
    await Promise.all([...this.#table.open].map((transfer) => this.#fail(transfer, new Refusal(problem))));
  }

  async #fail(transfer: Transfer, error: Error): Promise<void> {
    if (!this.#table.open.has(transfer)) return;
    this.#conclude(transfer, wordFor(error));
    // A bare stream may be a recording with no end, of which every byte is wanted.
    const keep = transfer.id === BARE_STREAM && transfer.bytes > 0;
    const keptAt = keep ? await transfer.sink!.commit('.incomplete').catch(() => undefined) : undefined;
    await transfer.sink!.discard().catch(() => {});
    this.options.failed(transfer, error, keptAt);
    await this.#backlog.flush();
    this.#countEnd();
  }

  #refuse(transfer: Transfer, error: Error): void {
    this.#conclude(transfer, wordFor(error));
    this.options.refused(transfer, error);
  }

  #conclude(transfer: Transfer, problem: string): void {
    const { from, answers } = transfer;
    transfer.silence?.stop();
    this.#table.end(transfer, problem);
    if (problem === 'cancelled') return answers.stop();
    const sent = answers.receipt(problem);
    // A sender that has been silent for so long is not waited for again.
    if (problem === 'timeout') return;
    this.#receipts.set(sent, from);
    void sent.then(() => this.#receipts.delete(sent));
  }

  #countEnd(): void {
    if (++this.#ended >= this.options.count) this.#markDone();
  }
}

/** Calls `ask` each time that a silence has lasted another quarter of `limit`. */
function askAtQuarters(limit: number, ask: () => void): (quietFor: number) => void {
  let asked = 0;
  return (quietFor) => {
    const quarters = Math.floor((4 * quietFor) / limit);
    if (quarters > asked) ask();
    asked = quarters;
  };
}

function wordFor(error: NodeJS.ErrnoException): string {
  return error.code ?? 'EIO';
}
