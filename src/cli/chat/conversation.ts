import { formatAddress, sameAddress, type Address } from '../../../operators/core/datagram.js';
import type { GroupSendResult } from '../../../operators/group/sending/outgoing.js';
import { describeError } from '../shared/failure.js';
import { sendReceipt } from '../../services/files/receiving/answers.js';
import { BARE_STREAM, type Endpoint, type Incoming, type Origin } from '../../services/files/endpoints/endpoint.js';

/** A longer line on a stream is shown in pieces. */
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
  said = 0;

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
    this.over = endpoint.receive((...arrival) => this.#hear(...arrival));
    endpoint.moves$?.subscribe(({ from, address }) => {
      if (!called && this.#peer && sameAddress(this.#peer, from)) this.#peer = address;
    });
  }

  /** Resolves when there is room for another line. */
  async say(line: string): Promise<void> {
    this.said++;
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
    const quoted = `"${line.slice(0, 40)}"`;
    let missed = false;
    const onMembers = ({ delivered, failed }: GroupSendResult): void => {
      for (const { address, error } of failed) {
        this.view.note(`Not delivered to ${formatAddress(address)}: ${quoted}: ${describeError(error)}`);
      }
      const alone = delivered.length + failed.length === 0;
      const { multicast } = this.endpoint.group!;
      if (alone) this.view.note(`Not ${multicast ? 'confirmed' : 'delivered'}: ${quoted}: nobody else is heard.`);
      missed = failed.length > 0 || (alone && !multicast);
    };
    const sent = this.endpoint
      .send({ type: 'plain', data }, to, { onMembers })
      .then(
        () => void (missed || this.undelivered--),
        (error) => this.view.note(`Not delivered: ${quoted}: ${describeError(error)}`),
      )
      .finally(() => this.#underWay.delete(sent));
    this.#underWay.add(sent);
  }

  async #hear(part: Incoming, from: Address, origin?: Origin): Promise<void> {
    const key = formatAddress(from);
    if (part.type === 'plain') {
      this.#meet(from);
      await this.view.show(from, part.data.toString());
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
      void sendReceipt(this.endpoint, { ...part, ...origin, from }, 'chat');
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
