import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import type { GroupSendResult } from '../../../../operators/group/sending/outgoing.js';
import { describeError } from '../../../cli/shared/failure.js';
import type { EndpointGroup } from '../endpoints/endpoint.js';
import { describeProblem } from '../errors.js';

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

  constructor(
    private readonly group: EndpointGroup,
    private readonly note: (line: string) => void,
  ) {}

  /** Whether every member has refused, so that to go on would serve nobody. */
  get deserted(): boolean {
    const all = [...this.#members.values()];
    return !this.group.multicast && all.length > 0 && all.every(({ state }) => ['failed', 'bystander'].includes(state));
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
    for (const { address, error } of result.failed) this.#fail(this.#standingOf(address), describeError(error));
  };

  /** @param problem A receipt's, or none for a word before it. */
  heard(from: Address, problem?: string): void {
    const standing = this.#standingOf(from);
    if (standing.state !== 'acknowledged' && standing.state !== 'speaks') return;
    if (problem === undefined) standing.state = 'speaks';
    else if (problem === '') standing.state = 'stored';
    else if (!BYSTANDERS.includes(problem)) this.#fail(standing, describeProblem(problem));
    else {
      standing.state = 'bystander';
      this.note(`Not for ${formatAddress(from)}: ${describeProblem(problem)}.`);
    }
  }

  /** Whether a receipt may still come from a member that is in one of these states. */
  awaits(...states: Standing['state'][]): boolean {
    return this.#in(...states).some(({ address, missed }) => !missed && this.group.has(address));
  }

  /** Whether every member is known to have it. Throws if one is known not to, or if none can. */
  verdict(transfer: boolean): boolean {
    for (const standing of this.#in('acknowledged', 'speaks')) {
      if (standing.missed) this.#fail(standing, describeError(standing.missed));
      else if (standing.state === 'speaks') this.#fail(standing, 'it gave no receipt');
    }
    const [failed, unsure] = [this.#in('failed'), this.#in('acknowledged')];
    if (failed.length > 0) throw new Error(`not everything reached ${listOf(failed)}`);
    if (transfer && unsure.length > 0) this.note(`No receipt from ${listOf(unsure)}, whose socket has it all.`);
    const someone = transfer ? this.#in('stored').length + unsure.length > 0 : !this.#unwitnessed;
    if (someone || this.group.multicast) return someone && !(transfer && unsure.length > 0);
    const { name } = this.group;
    if (this.#in('bystander').length > 0) throw new Error(`no member of the group ${name} takes files`);
    throw new Error(`every other member had left the group ${name}`);
  }

  #in(...states: Standing['state'][]): Standing[] {
    return [...this.#members.values()].filter(({ state }) => states.includes(state));
  }

  #standingOf(address: Address): Standing {
    const standing = this.#members.get(formatAddress(address)) ?? { address, state: 'acknowledged' };
    if (this.#members.size < MAX_KNOWN) this.#members.set(formatAddress(address), standing);
    return standing;
  }

  #fail(standing: Standing, reason: string): void {
    if (standing.state !== 'failed') this.note(`Not delivered to ${formatAddress(standing.address)}: ${reason}.`);
    standing.state = 'failed';
  }
}

function listOf(members: Standing[]): string {
  return members.map(({ address }) => formatAddress(address)).join(', ');
}
