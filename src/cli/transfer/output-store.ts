import { StringDecoder } from 'node:string_decoder';
import { safeText } from '../shared/safe-text.js';
import { Refusal } from './problems.js';
import type { Sink, SinkRequest, Store } from './store.js';

const MAX_DEFERRED = 64 * 1024 * 1024;
const MESSAGE_COST = 256;
const NEWLINE = Buffer.from('\n');

export interface OutputOptions {
  write(data: Buffer | string): Promise<void>;
  /** A terminal gets text that cannot drive it. Anything else gets the bytes exactly. */
  terminal: boolean;
  /** Ends each arrival with a line break, unless it has one. */
  lines: boolean;
}

/** Standard output. A transfer has it to itself, so that nothing lands in the middle of a file. */
export class OutputStore implements Store {
  #turn: Promise<void> | undefined;
  #deferred: Buffer[] = [];
  #deferredSize = 0;

  constructor(private readonly options: OutputOptions) {}

  async open({ mayWait }: SinkRequest): Promise<Sink> {
    // On a terminal nothing is kept, and seeing each arrival at once matters more.
    if (this.options.terminal) return this.#sink(() => Promise.resolve());
    while (this.#turn) {
      if (!mayWait) throw new Refusal('busy');
      await this.#turn;
    }
    let pass!: () => void;
    this.#turn = new Promise((resolve) => (pass = resolve));
    return this.#sink(async () => {
      try {
        while (this.#deferred.length > 0) for (const data of this.#deferred.splice(0)) await this.#print(data);
      } finally {
        [this.#turn, this.#deferredSize] = [undefined, 0];
        pass();
      }
    });
  }

  async put(data: Buffer): Promise<undefined> {
    if (!this.#turn) return this.#print(data);
    this.#deferred.push(Buffer.from(data));
    this.#deferredSize += data.length + MESSAGE_COST;
    if (this.#deferredSize > MAX_DEFERRED) throw new Error('64 MiB of messages wait behind a transfer: use --out');
  }

  async #print(data: Buffer): Promise<undefined> {
    const sink = this.#sink(() => Promise.resolve());
    await sink.write(data);
    await sink.commit();
  }

  #sink(release: () => Promise<void>): Sink {
    const { terminal, lines } = this.options;
    const decoder = new StringDecoder();
    let lastByte: number | undefined;
    let ended: Promise<undefined> | undefined;
    const end = async (): Promise<undefined> => {
      try {
        if (terminal) await this.options.write(safeText(decoder.end()));
        if ((terminal || lines) && lastByte !== NEWLINE[0]) await this.options.write(NEWLINE);
      } finally {
        await release();
      }
    };
    return {
      write: (data) => {
        lastByte = data.at(-1) ?? lastByte;
        return this.options.write(terminal ? safeText(decoder.write(data)) : data);
      },
      commit: () => (ended ??= end()),
      discard: () => (ended ??= end()),
    };
  }
}
