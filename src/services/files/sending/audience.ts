import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import type { GroupSendResult } from '../../../../operators/group/sending/outgoing.js';
import type { Endpoint } from '../endpoints/endpoint.js';
import { FilesError, Refusal } from '../errors.js';

/** Those that were not found as members, but answer, are noted up to this many in all. */
const MAX_KNOWN = 1024;
/** Members that are not there for files. They fail nothing, if a listener has it. */
const BYSTANDERS = ['chat', 'sender'];

interface Standing {
  address: Address;
  /** `speaks` has answered, and so will give a receipt. An earlier version stays `acknowledged`. */
  state: 'acknowledged' | 'speaks' | 'stored' | 'bystander' | 'failed';
  /** Why its socket does not have a part. A receipt overrules that: it may have stored all, and left. */
  missed?: Error;
}

/** How one input has fared with each member of a group. */
export class Audience {
  readonly #members = new Map<string, Standing>();
  #unwitnessed = false;

  constructor(private readonly endpoint: Endpoint) {}

  /** Whether every member has refused, so that to go on would serve nobody. */
  get deserted(): boolean {
    const all = this.#members.size;
    return !this.endpoint.options.group!.multicast && all > 0 && this.#in('failed', 'bystander').length === all;
  }

  /** For a plain message, or the start of a transfer. Those who have it are owed all that follows. */
  readonly began = (result: GroupSendResult): void => {
    for (const { address } of [...result.delivered, ...result.failed]) this.#standingOf(address);
    this.went(result);
  };

  readonly went = ({ delivered, failed }: GroupSendResult): void => {
    this.#unwitnessed ||= delivered.length === 0;
    for (const { address, error } of failed) {
      // One that joined late is owed nothing, unless it is all that is left.
      const standing = delivered.length === 0 ? this.#standingOf(address) : this.#members.get(formatAddress(address));
      if (standing) standing.missed ??= error;
    }
  };

  /** For a plain message, of which no receipt can say more. */
  readonly told = (result: GroupSendResult): void => {
    this.began(result);
    for (const { address, error } of result.failed) this.#fail(this.#standingOf(address), error);
  };

  /** @param problem A receipt's, or none for a word before it. */
  heard(from: Address, problem?: string): void {
    const standing = this.#standingOf(from);
    if (standing.state !== 'acknowledged' && standing.state !== 'speaks') return;
    if (problem === undefined) standing.state = 'speaks';
    else if (problem === '') standing.state = 'stored';
    else if (!BYSTANDERS.includes(problem)) this.#fail(standing, new Refusal(problem));
    else {
      standing.state = 'bystander';
      this.endpoint.options.onEvent({ type: 'bystander', address: from, error: new Refusal(problem) });
    }
  }

  /** Whether a receipt may still come from a member that is in one of these states. */
  awaits(...states: Standing['state'][]): boolean {
    return this.#in(...states).some(({ address, missed }) => !missed && this.endpoint.hasMember!(address));
  }

  /** Whether every member is known to have it. Throws if one is known not to, or if none can. */
  verdict(transfer: boolean): boolean {
    for (const standing of this.#in('acknowledged', 'speaks')) {
      if (standing.missed) this.#fail(standing, standing.missed);
      else if (standing.state === 'speaks') this.#fail(standing, undelivered('it gave no receipt'));
    }
    const failed = this.#in('failed').map(({ address }) => formatAddress(address));
    if (failed.length > 0) throw undelivered(`not everything reached ${failed.join(', ')}`);
    const unsure = transfer ? this.#in('acknowledged').map(({ address }) => address) : [];
    if (unsure.length > 0) {
      this.endpoint.options.onEvent({ type: 'no-receipt', addresses: unsure });
      return false;
    }
    const { name, multicast } = this.endpoint.options.group!;
    const someone = transfer ? this.#in('stored').length > 0 : !this.#unwitnessed;
    if (someone || multicast) return someone;
    if (this.#in('bystander').length > 0) throw undelivered(`no member of the group ${name} takes files`);
    throw undelivered(`every other member had left the group ${name}`);
  }

  #in(...states: Standing['state'][]): Standing[] {
    return [...this.#members.values()].filter(({ state }) => states.includes(state));
  }

  #standingOf(address: Address): Standing {
    const standing = this.#members.get(formatAddress(address)) ?? { address, state: 'acknowledged' };
    if (this.#members.size < MAX_KNOWN) this.#members.set(formatAddress(address), standing);
    return standing;
  }

  #fail(standing: Standing, error: Error): void {
    const { address, state } = standing;
    if (state !== 'failed') this.endpoint.options.onEvent({ type: 'undelivered', address, error });
    standing.state = 'failed';
  }
}

function undelivered(message: string): FilesError {
  return new FilesError('ERR_UNDELIVERED', message);
}
