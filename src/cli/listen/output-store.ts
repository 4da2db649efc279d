import { StringDecoder } from 'node:string_decoder';
import { Refusal, type Sink, type SinkRequest, type Store } from '../../services/files/index.js';
import { safeText } from '../shared/safe-text.js';
import type { OutputError } from '../shared/terminal.js';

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
  /** A message of which only the start could be written. Nothing may come between that and its rest. */
  #cut: { message: Buffer; rest: Buffer; error: Error } | undefined;

  constructor(private readonly options: OutputOptions) {}

  async open({ mayWait }: SinkRequest): Promise<Sink> {
    // On a terminal nothing is kept, and seeing each arrival at once matters more.
    if (this.options.terminal) return this.#sink(() => {});
    if (this.#cut) throw this.#cut.error;
    while (this.#turn) {
      if (!mayWait) throw new Refusal('busy');
      await this.#turn;
    }
    let pass!: () => void;
    this.#turn = new Promise((resolve) => (pass = resolve));
    return this.#sink(() => {
      this.#turn = undefined;
      pass();
    });
  }

  async put(message: Buffer): Promise<undefined> {
    if (this.#turn) throw new Refusal('busy');
    const bytes = this.#cut?.message === message ? this.#cut.rest : this.#render(message);
    try {
      await this.options.write(bytes);
      this.#cut = undefined;
    } catch (caught) {
      const error = caught as OutputError;
      if (error.written) this.#cut = { message, rest: bytes.subarray(error.written), error };
      throw error;
    }
  }

  #render(message: Buffer): Buffer {
    const { terminal, lines } = this.options;
    const bytes = terminal ? Buffer.from(safeText(message.toString())) : message;
    return (terminal || lines) && message.at(-1) !== NEWLINE[0] ? Buffer.concat([bytes, NEWLINE]) : bytes;
  }

  #sink(release: () => void): Sink {
    const { terminal, lines } = this.options;
    const decoder = new StringDecoder();
    let lastByte: number | undefined;
    let ended: Promise<undefined> | undefined;
    const end = async (): Promise<undefined> => {
      try {
        if (terminal) await this.options.write(safeText(decoder.end()));
        if ((terminal || lines) && lastByte !== NEWLINE[0]) await this.options.write(NEWLINE);
      } finally {
        release();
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
