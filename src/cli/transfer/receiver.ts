import { createHash, type Hash } from 'node:crypto';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { BARE_STREAM, type Endpoint, type Incoming } from '../via/endpoint.js';
import { DIGEST_SIZE, type TransferRecord } from './envelope.js';
import { Refusal } from './problems.js';
import type { Sink, Store } from './store.js';

const MAX_TRANSFERS = 64;
/** So many ended transfers are remembered, so that their stragglers and duplicates are ignored. */
const REMEMBERED = 1024;

/** A message or a transfer, as far as it has come. */
export interface Arrival {
  from: Address;
  name: string;
  size?: number;
  bytes: number;
}

export interface ReceiverOptions {
  /** How many arrivals to take. */
  count: number;
  /** Milliseconds of silence after which a transfer is given up. */
  timeout: number;
  /** An arrival that has begun ends in `stored` or in `failed`. */
  began(arrival: Arrival): void;
  stored(arrival: Arrival, path: string | undefined): void;
  failed(arrival: Arrival, error: Error, keptAt: string | undefined): void;
  /** It was turned away, and does not count. */
  refused(arrival: Arrival, error: Error): void;
  /** A message came past the count. Its sender has been told that it arrived, so it must not vanish. */
  surplus(arrival: Arrival, data: Buffer): Promise<void>;
}

interface Transfer extends Arrival {
  key: string;
  id: number;
  wantsProgress: boolean;
  sink?: Sink;
  hash?: Hash;
  idle?: NodeJS.Timeout;
  /** The sink is at work, so the silence is ours. */
  writing: boolean;
}

type RecordOf<Type> = Extract<TransferRecord, { type: Type }>;

/** Puts what an endpoint receives in a store, checks each transfer, and tells its sender how it went. */
export class Receiver {
  /** Resolves when `count` arrivals have ended. */
  readonly done: Promise<void>;

  readonly #open = new Map<string, Transfer>();
  readonly #over = new Set<string>();
  #taken = 0;
  #ended = 0;
  #stopped = false;
  #markDone!: () => void;

  constructor(
    private readonly endpoint: Pick<Endpoint, 'send' | 'maxPlain' | 'assured'>,
    private readonly store: Store,
    private readonly options: ReceiverOptions,
  ) {
    this.done = new Promise((resolve) => (this.#markDone = resolve));
  }

  /** Rejects only if a plain message cannot be stored, because its sender cannot be told. */
  async handle(part: Incoming, from: Address): Promise<void> {
    if (part.type === 'plain') return this.#put(part.data, from);
    const peer = formatAddress(from);
    if (part.type === 'closed') {
      for (const each of [...this.#open.values()]) {
        if (formatAddress(each.from) === peer) await this.#fail(each, part.error ?? new Refusal('closed'));
      }
      return void this.#over.delete(`${BARE_STREAM} ${peer}`);
    }
    const key = `${part.id} ${peer}`;
    const transfer = this.#open.get(key);
    if (this.#over.has(key) || part.type === 'receipt' || part.type === 'progress') return;
    if (!transfer) {
      const fresh = { key, id: part.id, from, name: '', bytes: 0, wantsProgress: false, writing: false };
      if (part.type === 'start') return this.#start({ ...fresh, ...part });
      if (part.type !== 'cancel') this.#refuse(fresh, new Refusal(part.type === 'unreadable' ? part.type : 'unknown'));
      return;
    }
    try {
      transfer.writing = true;
      if (part.type === 'data') await this.#write(transfer, part);
      else if (part.type === 'end') await this.#end(transfer, part);
      else if (part.type !== 'start') throw new Refusal(part.type === 'cancel' ? 'cancelled' : 'unreadable');
      transfer.writing = false;
      transfer.idle?.refresh();
    } catch (error) {
      await this.#fail(transfer, error as Error);
    }
  }

  /** Gives up the transfers under way and takes no more. Plain messages that are already here are still stored. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([...this.#open.values()].map((transfer) => this.#fail(transfer, new Refusal('stopped'))));
  }

  async #put(data: Buffer, from: Address): Promise<void> {
    const arrival = { from, name: '', bytes: data.length };
    if (this.#taken >= this.options.count) {
      if (this.endpoint.assured) return this.options.surplus(arrival, data);
      return this.options.refused(arrival, new Refusal('full'));
    }
    this.#taken++;
    this.options.stored(arrival, await this.store.put(data));
    this.#countEnd();
  }

  async #start(transfer: Transfer): Promise<void> {
    const full = this.#taken >= this.options.count || this.#open.size >= MAX_TRANSFERS;
    if (full || this.#stopped) return this.#refuse(transfer, new Refusal(full ? 'full' : 'stopped'));
    this.#taken++;
    try {
      // Only a connection of its own can wait without holding up the transfer that it waits for.
      transfer.sink = await this.store.open({ ...transfer, mayWait: this.endpoint.maxPlain === Infinity });
    } catch (error) {
      this.#taken--;
      return this.#refuse(transfer, error as Error);
    }
    this.#open.set(transfer.key, transfer);
    this.options.began(transfer);
    if (this.#stopped) return this.#fail(transfer, new Refusal('stopped'));
    if (transfer.id === BARE_STREAM) return;
    transfer.hash = createHash('sha256');
    const giveUp = (): void => void (transfer.writing || this.#fail(transfer, new Refusal('timeout')));
    transfer.idle = setTimeout(giveUp, this.options.timeout).unref();
  }

  async #write(transfer: Transfer, { id, offset, data }: RecordOf<'data'>): Promise<void> {
    if (offset < transfer.bytes) return;
    if (offset > transfer.bytes) throw new Refusal('gap');
    transfer.hash?.update(data);
    await transfer.sink!.write(data);
    transfer.bytes += data.length;
    if (transfer.wantsProgress) this.#answer({ type: 'progress', id, offset: transfer.bytes }, transfer);
  }

  async #end(transfer: Transfer, { size, digest }: RecordOf<'end'>): Promise<void> {
    if (size !== transfer.bytes) throw new Refusal('gap');
    if (transfer.hash && !transfer.hash.digest().subarray(0, DIGEST_SIZE).equals(digest)) throw new Refusal('damaged');
    // From here on, `stop` leaves it alone.
    this.#open.delete(transfer.key);
    const path = await transfer.sink!.commit().finally(() => this.#open.set(transfer.key, transfer));
    this.#conclude(transfer, '');
    this.options.stored(transfer, path);
    this.#countEnd();
  }

  async #fail(transfer: Transfer, error: Error): Promise<void> {
    if (!this.#open.has(transfer.key)) return;
    this.#conclude(transfer, wordFor(error));
    // A bare stream may be a recording with no end, of which every byte is wanted.
    const keep = transfer.id === BARE_STREAM && transfer.bytes > 0;
    const keptAt = keep ? await transfer.sink!.commit('.incomplete').catch(() => undefined) : undefined;
    await transfer.sink!.discard().catch(() => {});
    this.options.failed(transfer, error, keptAt);
    this.#countEnd();
  }

  #refuse(transfer: Transfer, error: Error): void {
    this.#conclude(transfer, wordFor(error));
    this.options.refused(transfer, error);
  }

  #conclude(transfer: Transfer, problem: string): void {
    clearTimeout(transfer.idle);
    transfer.idle = undefined;
    this.#open.delete(transfer.key);
    this.#over.add(transfer.key);
    if (this.#over.size > REMEMBERED) this.#over.delete(this.#over.values().next().value!);
    if (problem !== 'cancelled') this.#answer({ type: 'receipt', id: transfer.id, problem }, transfer);
  }

  /** Never awaited: a sender that has gone must not hold up the others. */
  #answer(record: TransferRecord, { from }: Transfer): void {
    this.endpoint.send(record, from).catch(() => {});
  }

  #countEnd(): void {
    if (++this.#ended >= this.options.count) this.#markDone();
  }
}

function wordFor(error: NodeJS.ErrnoException): string {
  return error.code ?? 'EIO';
}
