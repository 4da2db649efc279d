import { formatAddress, sameAddress, type Address } from '../../../operators/core/datagram.js';
import type { GroupSendResult } from '../../../operators/group/sending/outgoing.js';
import { BARE_STREAM, EVERY_MEMBER, sendReceipt } from '../../services/files/index.js';
import type { Endpoint, Incoming, Origin } from '../../services/files/index.js';
import { describeError } from '../shared/failure.js';
import { note } from '../shared/terminal.js';
import type { ChatScreen } from './screen.js';

/** A longer line on a stream is shown in pieces. */
const MAX_LINE = 64 * 1024;
/** Typing is held back while this many lines are on their way. */
const MAX_UNDER_WAY = 64;

/** Lines to and from a peer. With no peer named, it answers whoever wrote last. */
export class Conversation {
  /** Resolves when the peer that we called has hung up. */
  readonly over: Promise<void>;
  /** Lines that are not known to have arrived, or for datagrams to have gone. */
  undelivered = 0;
  said = 0;

  readonly #underWay = new Set<Promise<void>>();
  readonly #unfinishedLines = new Map<string, Buffer>();
  readonly #called: Address | undefined;
  readonly #held: string[] = [];
  #peer: Address | undefined;
  #leaving = false;
  #onPeer: (() => void) | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly screen: Pick<ChatScreen, 'show'>,
  ) {
    this.#peer = this.#called = endpoint.options.group ? EVERY_MEMBER : endpoint.options.peer;
    this.over = endpoint.receive((...arrival) => this.#hear(...arrival));
    endpoint.moves$?.subscribe(({ from, address }) => {
      if (this.#answers(from)) this.#peer = address;
    });
  }

  /** Resolves when there is room for another line. */
  async say(line: string): Promise<void> {
    this.said++;
    this.undelivered++;
    if (this.#peer) this.#send(line, this.#peer);
    else if (this.#held.push(line) === 1) note('Nobody is here yet. Your lines go to the first who writes.');
    if (this.#held.length >= MAX_UNDER_WAY) await this.#somePeer();
    if (this.#underWay.size >= MAX_UNDER_WAY) await Promise.race(this.#underWay);
  }

  /** Waits until each line has arrived or failed. */
  async finish(signal: AbortSignal): Promise<void> {
    if (this.#held.length > 0) await this.#somePeer();
    await Promise.all(this.#underWay);
    this.#leaving = true;
    await this.endpoint.finish(signal);
  }

  #somePeer(): Promise<void> {
    return new Promise((resolve) => (this.#onPeer = resolve));
  }

  #send(line: string, to: Address): void {
    const data = Buffer.from(this.endpoint.options.via === 'stream' ? `${line}\n` : line);
    const quoted = `"${line.slice(0, 40)}"`;
    let missed = false;
    const onMembers = ({ delivered, failed }: GroupSendResult): void => {
      for (const { address, error } of failed) {
        note(`Not delivered to ${formatAddress(address)}: ${quoted}: ${describeError(error)}`);
      }
      const alone = delivered.length + failed.length === 0;
      const { multicast } = this.endpoint.options.group!;
      if (alone) note(`Not ${multicast ? 'confirmed' : 'delivered'}: ${quoted}: nobody else is heard.`);
      missed = failed.length > 0 || (alone && !multicast);
    };
    const sent = this.endpoint
      .send({ type: 'plain', data }, to, { onMembers })
      .then(
        () => void (missed || this.undelivered--),
        (error) => note(`Not delivered: ${quoted}: ${describeError(error)}`),
      )
      .finally(() => this.#underWay.delete(sent));
    this.#underWay.add(sent);
  }

  async #hear(part: Incoming, from: Address, origin?: Origin): Promise<void> {
    const key = formatAddress(from);
    if (part.type === 'plain') {
      this.#meet(from);
      await this.screen.show(from, part.data.toString());
    } else if (part.type === 'data' && part.id === BARE_STREAM && part.data.length > 0) {
      this.#meet(from);
      const bytes = Buffer.concat([this.#unfinishedLines.get(key) ?? Buffer.alloc(0), part.data]);
      const end = bytes.lastIndexOf('\n') + 1 || (bytes.length > MAX_LINE ? bytes.length : 0);
      this.#unfinishedLines.set(key, bytes.subarray(end));
      if (end > 0) await this.screen.show(from, bytes.toString('utf8', 0, end));
    } else if (part.type === 'closed') {
      const rest = this.#unfinishedLines.get(key);
      this.#unfinishedLines.delete(key);
      if (rest?.length) await this.screen.show(from, rest.toString());
      if (!this.#leaving) note(`${key} has left${part.error ? `: ${describeError(part.error)}` : '.'}`);
      if (this.#answers(from)) this.#peer = undefined;
    } else if (part.type === 'start' && part.id !== BARE_STREAM) {
      note(`${key} offered a file, which needs tmw listen.`);
      void sendReceipt(this.endpoint, { ...part, ...origin, from }, 'chat');
    }
  }

  /** Whether we write to this address because it wrote last. */
  #answers(address: Address): boolean {
    return !this.#called && this.#peer !== undefined && sameAddress(this.#peer, address);
  }

  #meet(from: Address): void {
    if (this.#called || this.#answers(from)) return;
    this.#peer = from;
    note(`Now writing to ${formatAddress(from)}.`);
    for (const line of this.#held.splice(0)) this.#send(line, from);
    this.#onPeer?.();
  }
}
