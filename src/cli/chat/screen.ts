import { clearScreenDown, createInterface, moveCursor, type Interface } from 'node:readline';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { describeError, isClosedOutput } from '../shared/failure.js';
import { interrupt } from '../shared/interruption.js';
import { safeText } from '../shared/safe-text.js';
import { canRedraw, divertNotes, note, writeOut } from '../shared/terminal.js';

/** The prompt, with what arrives printed above it so that a half-typed line stays whole. */
export class ChatScreen {
  readonly #lines: Interface;
  readonly #restoreNotes: () => void;
  #prompting = process.stdin.isTTY === true && canRedraw();

  constructor() {
    const terminal = this.#prompting;
    const output = terminal ? process.stderr : undefined;
    this.#lines = createInterface({ input: process.stdin, output, terminal, prompt: 'you> ', crlfDelay: Infinity });
    this.#lines.on('SIGINT', interrupt).on('close', () => {
      this.#erasePrompt();
      this.#prompting = false;
    });
    this.#restoreNotes = divertNotes((line) => this.#abovePrompt(() => process.stderr.write(`${line}\n`)));
  }

  async *typed(): AsyncGenerator<string> {
    if (this.#prompting) this.#lines.prompt();
    for await (const line of this.#lines) {
      if (this.#prompting) this.#lines.prompt(true);
      if (line.trim() !== '') yield line;
    }
  }

  /** Every line carries its sender, so that a peer cannot forge a line of ours. */
  async show(from: Address, text: string): Promise<void> {
    const lines = safeText(text).replace(/\n$/, '').split('\n');
    const shown = lines.map((line) => `${formatAddress(from)}> ${line}`);
    try {
      await this.#abovePrompt(() => writeOut(`${shown.join('\n')}\n`));
    } catch (error) {
      if (isClosedOutput(error)) throw error;
      // Its sender has been told that it arrived.
      for (const line of [`tmw: ${describeError(error)}; the line is:`, ...shown]) note(line);
    }
  }

  close(): void {
    this.#lines.close();
    this.#restoreNotes();
    process.stdin.destroy();
  }

  #abovePrompt<T>(print: () => T): T {
    const rows = this.#erasePrompt();
    const result = print();
    if (!this.#prompting) return result;
    // Before it redraws, readline climbs as many rows as it last drew, which after a paste is not all of them.
    process.stderr.write('\n'.repeat((this.#lines as { prevRows?: number }).prevRows ?? rows));
    this.#lines.prompt(true);
    return result;
  }

  #erasePrompt(): number {
    if (!this.#prompting) return 0;
    const { rows, cols } = this.#lines.getCursorPos();
    moveCursor(process.stderr, -cols, -rows);
    clearScreenDown(process.stderr);
    return rows;
  }
}
