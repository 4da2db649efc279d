import { formatAddress, sameAddress, type Address } from '../../../operators/core/datagram.js';
import { describeError } from '../shared/failure.js';
import { BARE_STREAM, type Endpoint, type Incoming } from '../via/endpoint.js';

/** A longer line on a stream is shown in pieces, and a longer message is cut. */
const MAX_LINE = 64 * 1024;
/** Typing is held back while this many lines are on their way. */
const MAX_UNDER_WAY = 64;

export interface ConversationView {
  show(from: Address, text: string): Promise<void>;
  note(line: string): void;
}

/** Lines to and from a peer. With no peer named, it answers whoever wrote last. */
export class Conversation {
  /** Resolves when the peer that we called has hung up. */
  readonly over: Promise<void>;
  /** Lines that are not known to have arrived, or for datagrams to have gone. */
  undelivered = 0;

  readonly #underWay = new Set<Promise<void>>();
  readonly #unfinishedLines = new Map<string, Buffer>();
  readonly #streaming: boolean;
  readonly #held: string[] = [];
  #peer: Address | undefined;
  #leaving = false;
  #onPeer: (() => void) | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly called: Address | undefined,
    private readonly view: ConversationView,
  ) {
    this.#peer = called;
    this.#streaming = endpoint.maxPlain === Infinity;
    this.over = endpoint.receive((part, from) => this.#hear(part, from));
  }

  /** Resolves when there is room for another line. */
  async say(line: string): Promise<void> {
    this.undelivered++;
    if (this.#peer) this.#send(line, this.#peer);
    else if (this.#held.push(line) === 1) this.view.note('Nobody is here yet. Your lines go to the first who writes.');
    if (this.#held.length >= MAX_UNDER_WAY) await this.#somePeer();
    if (this.#underWay.size >= MAX_UNDER_WAY) await Promise.race(this.#underWay);
  }

  /** Waits until each line has arrived or failed. */
  async finish(signal: AbortSignal): Promise<void> {
    const hint = setTimeout(() => this.view.note('Waiting for your last lines to arrive. Ctrl-C leaves now.'), 3000);
    hint.unref();
    if (this.#held.length > 0) await this.#somePeer();
    await Promise.all(this.#underWay);
    this.#leaving = true;
    await this.endpoint.finish(signal).finally(() => clearTimeout(hint));
  }

  #somePeer(): Promise<void> {
    return new Promise((resolve) => (this.#onPeer = resolve));
  }

  #send(line: string, to: Address): void {
    const data = Buffer.from(this.#streaming ? `${line}\n` : line);
    const sent = this.endpoint
      .send({ type: 'plain', data }, to)
      .then(
        () => void this.undelivered--,
        (error) => this.view.note(`Not delivered: "${line.slice(0, 40)}": ${describeError(error)}`),
      )
      .finally(() => this.#underWay.delete(sent));
    this.#underWay.add(sent);
  }

  async #hear(part: Incoming, from: Address): Promise<void> {
    const key = formatAddress(from);
    if (part.type === 'plain') {
      this.#meet(from);
      await this.view.show(from, part.data.toString('utf8', 0, MAX_LINE));
    } else if (part.type === 'data' && part.id === BARE_STREAM && part.data.length > 0) {
      this.#meet(from);
      const bytes = Buffer.concat([this.#unfinishedLines.get(key) ?? Buffer.alloc(0), part.data]);
      const end = bytes.lastIndexOf('\n') + 1 || (bytes.length > MAX_LINE ? bytes.length : 0);
      this.#unfinishedLines.set(key, bytes.subarray(end));
      if (end > 0) await this.view.show(from, bytes.toString('utf8', 0, end));
    } else if (part.type === 'closed') {
      const rest = this.#unfinishedLines.get(key);
      this.#unfinishedLines.delete(key);
      if (rest?.length) await this.view.show(from, rest.toString());
      if (!this.#leaving) this.view.note(`${key} has left${part.error ? `: ${describeError(part.error)}` : '.'}`);
      if (!this.called && this.#peer && sameAddress(this.#peer, from)) this.#peer = undefined;
    } else if (part.type === 'start' && part.id !== BARE_STREAM) {
      this.view.note(`${key} offered a file, which needs tmw listen.`);
      this.endpoint.send({ type: 'receipt', id: part.id, problem: 'chat' }, from).catch(() => {});
    }
  }

  #meet(from: Address): void {
    if (this.called || (this.#peer && sameAddress(this.#peer, from))) return;
    this.#peer = from;
    this.view.note(`Now writing to ${formatAddress(from)}.`);
    for (const line of this.#held.splice(0)) this.#send(line, from);
    this.#onPeer?.();
  }
}
