import { setMaxListeners } from 'node:events';
import { Subscription } from 'rxjs';
import { onAbort } from '../../../operators/core/abort.js';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { randomBelow } from '../../../operators/core/random.js';
import { Conversation, defaultTimeouts } from '../channels/conversation.js';
import { Dialer } from '../channels/dialer.js';
import type { Pattern } from '../patterns/pattern.js';
import { REPORT_VERSION, type Report } from '../report/report.js';
import { Sockets, type TrafficOptions } from '../sockets.js';
import { PatternRun } from './pattern-run.js';

export interface WorkerOptions extends TrafficOptions {
  /** The controller, in place of each pattern's own. */
  to?: Address;
  seed?: number;
  warn?(message: string): void;
}

/** After an interruption, the milliseconds for what is under way to arrive, and as many again to tell the controller. */
const GRACE = 1500;
/** What a half-duplex channel may add to that. */
const MOST_EXTRA_GRACE = 3500;

/** Runs the patterns of each round side by side. A pattern that fails says so in the report, and the others go on. */
export class Worker {
  readonly seed: number;

  readonly #sockets: Sockets;
  readonly #runs: PatternRun[];

  constructor(
    patterns: readonly Pattern[],
    private readonly options: WorkerOptions = {},
  ) {
    this.#sockets = new Sockets(options.socket);
    this.seed = options.seed ?? randomBelow(this.#sockets.random, 2 ** 32);
    this.#runs = patterns.map((pattern) => {
      const [host, port] = options.to ?? ownPeer(pattern);
      return new PatternRun({ ...pattern, host, port }, [host, port], this.#sockets.scheduler);
    });
  }

  get progress(): { planned: number; sent: number; received: number; bytes: number } {
    const sum = (count: (run: PatternRun) => number | undefined): number =>
      this.#runs.reduce((total, run) => total + (count(run) ?? 0), 0);
    return {
      planned: sum((run) => run.pattern.count),
      sent: sum((run) => run.sent),
      received: sum((run) => run.tally?.received),
      bytes: sum((run) => run.tally?.receivedBytes),
    };
  }

  /** Resolves when every pattern has ended, or soon after the signal aborts. */
  async run(): Promise<Report> {
    const timers = new Subscription();
    const after = (delay: number): AbortSignal => this.#interruptionAfter(delay, timers);
    const grace = GRACE + Math.min(this.#sockets.turn(this.#runs.length), MOST_EXTRA_GRACE);
    const stages = [after(0), after(grace), after(2 * grace)] as const;
    const rounds = [...new Set(this.#runs.map(({ pattern }) => pattern.round))].sort((a, b) => a - b);
    for (const round of rounds) {
      const runs = this.#runs.filter(({ pattern }) => pattern.round === round);
      await this.#runRound(runs, ...stages);
    }
    timers.unsubscribe();
    const origin = Math.min(...this.#runs.map((run) => run.startedAt ?? Infinity));
    const workers = this.#runs.map((run) => run.describe(origin));
    return { version: REPORT_VERSION, role: 'worker', seed: this.seed, workers };
  }

  async #runRound(
    runs: PatternRun[],
    sending: AbortSignal,
    settling: AbortSignal,
    closing: AbortSignal,
  ): Promise<void> {
    const { scheduler, random } = this.#sockets;
    const turn = this.#sockets.turn(runs.length);
    const { timeout = defaultTimeouts(turn).later } = this.options;
    const opening = { timeout: this.options.timeout ?? defaultTimeouts(turn).opening, signal: sending };
    const patterns = runs.map(({ pattern }) => pattern);
    const dialer = new Dialer(this.#sockets, patterns, (message) => this.options.warn?.(message));

    const contacts = new Map(runs.map(({ peer }) => [formatAddress(peer), { heardAt: -Infinity, turn }]));

    // All open before any sends, or a bulk pattern's queue would hold up the others' start.
    const opened: { run: PatternRun; socket: object }[] = [];
    await Promise.all(
      runs.map(async (run) => {
        try {
          const channel = await dialer.dial(run.pattern, run.peer, opening);
          await run.open(new Conversation(channel, scheduler, random, contacts.get(formatAddress(run.peer))), opening);
          opened.push({ run, socket: channel.socket });
        } catch (error) {
          run.stop(error);
        }
      }),
    );

    const settled = opened.map(async ({ run }) => {
      await run.send(this.seed, sending).catch((error) => run.stop(error));
      await run.settle({ timeout, signal: settling }).catch((error) => run.stop(error));
    });
    await Promise.all(
      opened.map(async ({ run, socket }) => {
        // Patterns that share a socket can divide its bytes only when all of them are done.
        await Promise.all(settled.filter((_, other) => opened[other]!.socket === socket));
        const patience = { timeout: run.status === 'failed' ? GRACE : timeout, signal: closing };
        // The worker's own figures are whole by now, even if the controller never hears this.
        await run.close(patience).catch(() => {});
      }),
    );
    await dialer.close();
  }

  /** A signal that aborts some time after the worker's own, unless `timers` has ended. */
  #interruptionAfter(delay: number, timers: Subscription): AbortSignal {
    const { signal } = this.options;
    const later = new AbortController();
    setMaxListeners(0, later.signal);
    const start = (): void => timers.add(this.#sockets.scheduler.schedule(() => later.abort(), delay));
    if (signal?.aborted) start();
    timers.add(onAbort(signal, start));
    return later.signal;
  }
}

function ownPeer({ name, host, port }: Pattern): Address {
  if (host !== undefined) return [host, port];
  throw new InvalidArgumentError(`worker ${JSON.stringify(name)}: destIP is missing: add it, or give --to HOST:PORT`);
}
