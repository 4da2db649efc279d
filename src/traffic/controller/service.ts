import { deflateRawSync } from 'node:zlib';
import { Subject, type Observable, type SchedulerLike } from 'rxjs';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { REPORT_VERSION, type Report } from '../report/report.js';
import {
  HELLO_PADDING,
  REFUSALS,
  TOKEN_SIZE,
  WIRE_VERSION,
  type ControlRecord,
  type WireRecord,
} from '../wire/records.js';
import { Flow, type Peer } from './flow.js';
import { Tokens } from './tokens.js';
import { Trains } from './trains.js';

/** Patterns remembered, running or ended, at about 40 KiB each. */
export const MAX_FLOWS = 2048;

/** A running pattern gives up its place only when it has been silent this long. */
const STALE_AFTER = 600_000;

/** A pattern that has been silent this long, perhaps because its worker was killed, holds back no news. */
const QUIET_AFTER = 30_000;

const MAX_PAGE = 960;

export type FlowEvent = Pick<Flow, 'name' | 'peer' | 'status'>;

/**
 * What a controller does with each record, whichever socket it came from. Until a peer has shown its token it gets
 * only `welcome`, which is smaller than its `hello`, and costs no state.
 */
export class Service {
  /** Each pattern as it starts and as it ends. */
  readonly events$: Observable<FlowEvent>;

  readonly #events = new Subject<FlowEvent>();
  readonly #tokens: Tokens;
  readonly #trains: Trains;
  /** Oldest first. */
  readonly #flows = new Set<Flow>();
  /** The latest flow of each socket and slot. */
  readonly #current = new Map<string, Flow>();
  readonly #told = new WeakSet<Flow>();
  readonly #patterns: Buffer | undefined;
  #omitted = 0;

  constructor(
    private readonly scheduler: SchedulerLike,
    patternJson?: string,
  ) {
    this.events$ = this.#events.asObservable();
    this.#tokens = new Tokens(scheduler);
    this.#trains = new Trains(this.#tokens);
    this.#patterns = patternJson === undefined ? undefined : deflateRawSync(patternJson, { level: 9 });
  }

  /** Counts over the running patterns, which cost far less than a report. */
  get progress(): { running: number; received: number; planned: number; bytes: number } {
    const sum = { running: 0, received: 0, planned: 0, bytes: 0 };
    for (const flow of this.#flows) {
      if (flow.status !== 'running') continue;
      sum.running++;
      sum.received += flow.counts.received;
      sum.bytes += flow.counts.receivedBytes;
      sum.planned += flow.opening.count;
    }
    return sum;
  }

  /** `port` is the controller's port that the worker addressed, or 0 if its patterns are to stay on that one. */
  receive(peer: Peer, record: WireRecord, port = 0): void {
    const socket = socketKey(peer);
    if (record.kind === 'probe') return this.#trains.probe(socket, record, this.scheduler.now());
    const flow = this.#current.get(`${socket} ${record.slot}`);
    switch (record.kind) {
      case 'data':
        return flow?.data(record);
      case 'corrupt':
        // The damage may be in the slot.
        return (flow ?? this.#current.get(`${socket} 0`))?.corrupt();
      case 'hello':
        return this.#welcome(peer, record);
      case 'fetch':
        if (this.#tokens.accepts(socket, record.token)) peer.reply(this.#page(record, port));
        return;
      case 'open':
        if (this.#tokens.accepts(socket, record.token)) this.#open(peer, record, flow);
        return;
      case 'finish':
        return (flow?.opening.run === record.run ? flow : this.#claim(peer, record))?.sendTally(record.ask);
      case 'close':
        if (flow?.opening.run !== record.run) return;
        if (flow.status === 'running') {
          flow.close(record);
          this.#announce(flow);
        }
        return flow.sendTally();
      case 'query': {
        const arrivals = this.#trains.query(socket, record);
        return arrivals && peer.reply(arrivals);
      }
    }
  }

  /** A socket has followed a worker from one address to that of `peer`. */
  follow(from: Address, peer: Peer): void {
    const earlier = socketKey({ ...peer, address: from });
    for (const flow of [...this.#current.values()]) if (socketKey(flow.peer) === earlier) this.#move(flow, peer);
  }

  /** Whether a pattern is running on the peer's connection. */
  serves(peer: Peer): boolean {
    return this.#current.get(`${socketKey(peer)} 0`)?.status === 'running';
  }

  /** The peer's connection has ended. */
  disconnect(peer: Peer): void {
    for (const flow of this.#flows) if (flow.peer === peer) this.#abandon(flow, 'the connection ended early');
  }

  /** Ends the running patterns, and tells their workers. */
  stop(): void {
    for (const flow of this.#flows) {
      if (flow.status !== 'running') continue;
      flow.end('interrupted');
      flow.sendTally();
    }
    this.#events.complete();
  }

  report(): Report {
    return this.#reportOn([...this.#flows]);
  }

  /** The patterns that have ended since the last call, once none of their hosts' other patterns is still running. */
  takeNews(): Report | undefined {
    const flows = [...this.#flows];
    const active = (flow: Flow): boolean => this.#heardWithin(flow, QUIET_AFTER);
    const busy = new Set(flows.filter(active).map(({ peer }) => peer.address[0]));
    const news = flows.filter(
      (flow) => flow.status !== 'running' && !this.#told.has(flow) && !busy.has(flow.peer.address[0]),
    );
    for (const flow of news) this.#told.add(flow);
    return news.length > 0 ? this.#reportOn(news) : undefined;
  }

  #reportOn(flows: Flow[]): Report {
    const workers = flows.map((flow) => flow.describe(flows[0]!.openedAt));
    return { version: REPORT_VERSION, role: 'controller', omitted: this.#omitted, workers };
  }

  #heardWithin(flow: Flow, time: number): boolean {
    return flow.status === 'running' && this.scheduler.now() - flow.heardAt < time;
  }

  #welcome(peer: Peer, { slot, nonce, tail }: ControlRecord<'hello'>): void {
    if ((tail?.length ?? 0) < HELLO_PADDING) return;
    peer.reply({ kind: 'welcome', slot, version: WIRE_VERSION, nonce, token: this.#tokens.issue(socketKey(peer)) });
  }

  #page({ token, offset, length }: ControlRecord<'fetch'>, port: number): ControlRecord {
    if (!this.#patterns) return { kind: 'refusal', reason: REFUSALS.noPatterns };
    const tail = this.#patterns.subarray(offset, offset + Math.min(length, MAX_PAGE));
    return { kind: 'page', token, port, total: this.#patterns.length, offset, tail };
  }

  #open(peer: Peer, opening: ControlRecord<'open'>, earlier: Flow | undefined): void {
    if (earlier?.opening.run === opening.run) return earlier.sendTally();
    if (earlier) this.#abandon(earlier, 'the worker started again');
    if (!this.#makeRoom()) return peer.reply({ kind: 'refusal', slot: opening.slot, reason: REFUSALS.full });
    const flow = new Flow(peer, opening, this.scheduler);
    this.#flows.add(flow);
    this.#current.set(flowKey(flow), flow);
    flow.sendTally();
    this.#announce(flow);
  }

  /** The token proves the new address, and the run's random number whose pattern it is. */
  #claim(peer: Peer, { run, slot, tail }: ControlRecord<'finish'>): Flow | undefined {
    if (peer.via === 'stream' || tail?.length !== TOKEN_SIZE) return undefined;
    if (!this.#tokens.accepts(socketKey(peer), tail.readUIntBE(0, TOKEN_SIZE))) return undefined;
    const flow = [...this.#current.values()].find(
      ({ opening, peer: { via } }) => opening.run === run && opening.slot === slot && via === peer.via,
    );
    if (flow) this.#move(flow, peer);
    return flow;
  }

  #move(flow: Flow, peer: Peer): void {
    this.#current.delete(flowKey(flow));
    flow.peer = peer;
    const displaced = this.#current.get(flowKey(flow));
    if (displaced) this.#abandon(displaced, 'another worker has its address');
    this.#current.set(flowKey(flow), flow);
  }

  #makeRoom(): boolean {
    if (this.#flows.size < MAX_FLOWS) return true;
    for (const flow of this.#flows) {
      if (this.#heardWithin(flow, STALE_AFTER)) continue;
      this.#abandon(flow, 'the worker fell silent');
      this.#flows.delete(flow);
      if (this.#current.get(flowKey(flow)) === flow) this.#current.delete(flowKey(flow));
      this.#omitted++;
      return true;
    }
    return false;
  }

  #abandon(flow: Flow, reason: string): void {
    if (flow.status !== 'running') return;
    flow.end('failed', reason);
    this.#announce(flow);
  }

  #announce({ name, peer, status }: Flow): void {
    this.#events.next({ name, peer, status });
  }
}

function socketKey({ via, address }: Peer): string {
  return `${via} ${formatAddress(address)}`;
}

function flowKey(flow: Flow): string {
  return `${socketKey(flow.peer)} ${flow.opening.slot}`;
}
