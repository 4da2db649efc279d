import type { Address } from '../../../operators/core/datagram.js';
import { defaultTimeouts } from '../channels/conversation.js';
import { withController } from '../channels/greet.js';
import type { TrafficOptions } from '../sockets.js';
import { channelLoss, channelRate } from './channel-rate.js';
import { Exchanges } from './exchanges.js';
import { holdsAnswers, mayKeyUp, roughChannelRate, SHORTEST_BURST } from './half-duplex.js';
import { findKeyUp, type Turnaround } from './key-up.js';
import { findPathMtu } from './path-mtu.js';
import { Prober, type Train } from './prober.js';
import { fineRate, measureLoss, roughRate } from './rate.js';

export const DEFAULT_MTU_CEILING = 1500;

const RATE_CEILING = 1e10;
const MANY_PINGS = 40;
/** On a channel each try costs two key-ups. */
const MTU_SEARCH = { fullDuplex: { time: 40_000, ceilingTries: 1 }, channel: { time: 150_000, ceilingTries: 2 } };
const NO_PROBES = 'answers, but received none of the probes';

/** With delay spread evenly over ± jitter each way, the middle half of the round trips spans this many jitters. */
const HALF_SPREAD = 4 - 2 * Math.SQRT2;

type Step = 'round trip' | 'key-up' | 'path MTU' | 'loss' | 'rate';

export interface MeasureOptions extends TrafficOptions {
  onStep?(step: Step): void;
}

/** Rate, loss and MTU are those towards the controller. Times are milliseconds. */
export interface Measurement {
  rate: number;
  /** False where the link took all that was offered, so that `rate` is the least it can do. */
  rateExact: boolean;
  /** False where the trains came out more than 15% apart. */
  rateSteady: boolean;
  /** Only of a half-duplex channel. `rate` is then that within a transmission. */
  keyUp?: number;
  /** Without the time that a packet takes to go on the air, key-ups and waits for a channel. */
  roundTrip: number;
  jitter: number;
  loss: number;
  /** The number of packets that `loss` rests on. */
  lossPackets: number;
  mtu: number;
  /** False where larger packets may pass too. */
  mtuExact: boolean;
}

interface Survey {
  prober: Prober;
  /** The rate that no train exceeds. */
  ceiling: number;
  step: (step: Step) => void;
}

interface FoundChannel extends Turnaround {
  /** Its rate, roughly. */
  rough: number;
}

/**
 * Measures the path to a controller, over UDP alone, and fills the link meanwhile. `socket.mtu` and `socket.rate` are
 * the most that is tried. A file's or a profile's are what is in question, and so are no limits.
 */
export async function measureLink(controller: Address, options: MeasureOptions = {}): Promise<Measurement> {
  const { mtu: mtuCeiling = DEFAULT_MTU_CEILING, rate: ceiling = RATE_CEILING } = options.socket ?? {};
  const { signal, timeout = defaultTimeouts(0).later } = options;
  const socket = { ...options.socket, mtu: mtuCeiling, rate: Infinity };
  return withController(controller, { ...options, socket }, async (conversation, { overhead }) => {
    const prober = new Prober(conversation, overhead, mtuCeiling, { timeout, signal });
    const survey = { prober, ceiling, step: (step: Step) => options.onStep?.(step) };
    survey.step('round trip');
    const channel = await findChannel(survey);
    return channel ? measureChannel(survey, channel) : measureFullDuplex(survey);
  });
}

/** `undefined` unless the link is a half-duplex channel with a key-up. */
async function findChannel({ prober, ceiling, step }: Survey): Promise<FoundChannel | undefined> {
  if (!(await mayKeyUp(prober, ceiling))) return undefined;
  const rough = await roughChannelRate(prober, ceiling);
  if (rough === undefined) return undefined;
  prober.drainRate = rough;
  const exchanges = new Exchanges(prober);
  if (await holdsAnswers(prober, exchanges, rough, ceiling)) {
    step('key-up');
    const [query, answer] = prober.querySizes;
    const air = { mark: ((prober.smallest + query) * 8000) / rough, answer: (answer * 8000) / rough };
    const turnaround = await findKeyUp(exchanges, air);
    if (turnaround) return { ...turnaround, rough };
  }
  prober.drainRate = undefined;
  return undefined;
}

async function measureChannel(survey: Survey, { rough, ...turnaround }: FoundChannel): Promise<Measurement> {
  const { prober, ceiling, step } = survey;
  step('loss');
  // A long clump may take several bursts, each with its key-up.
  prober.drainRate = rough / (1 + turnaround.keyUp / SHORTEST_BURST);
  const { loss, packets: lossPackets } = await channelLoss(prober, rough, ceiling);
  if (loss === 1) throw prober.conversation.fault(NO_PROBES);

  prober.drainRate = rough;
  const { mtu, exact: mtuExact } = await measureMtu(survey, loss, 'channel');

  step('rate');
  const { rate, steady: rateSteady } = await channelRate(prober, { rough, mtu, ceiling });
  const rateExact = rate < 1.02 * ceiling;
  return { rate: Math.min(rate, ceiling), rateExact, rateSteady, ...turnaround, loss, lossPackets, mtu, mtuExact };
}

async function measureFullDuplex(survey: Survey): Promise<Measurement> {
  const { prober, ceiling, step } = survey;
  const pings = await prober.ping();
  const [quick, slow] = typicalHalf(pings.roundTrips);
  const jitter = (slow - quick) / HALF_SPREAD;
  const pingLoss = 1 - Math.sqrt(pings.roundTrips.length / pings.sent);
  prober.lag = 2 * jitter;

  const { mtu, exact: mtuExact } = await measureMtu(survey, pingLoss, 'fullDuplex');

  step('loss');
  const search = { send: (train: Train) => prober.send(train), smallest: prober.smallest, mtu, jitter, ceiling };
  const rough = await roughRate(search, pingLoss);
  const { loss, packets: lossPackets } = await measureLoss(search, rough);
  if (loss === 1) throw prober.conversation.fault(NO_PROBES);

  step('rate');
  const { rate, exact: rateExact, steady: rateSteady } = await fineRate(search, rough, loss);
  const roundTrip = Math.max(0, (quick + slow) / 2 - (rateExact ? (pings.bytes * 8000) / rate : 0));
  return { rate, rateExact, rateSteady, roundTrip, jitter, loss, lossPackets, mtu, mtuExact };
}

function measureMtu(
  { prober, ceiling, step }: Survey,
  loss: number,
  kind: keyof typeof MTU_SEARCH,
): ReturnType<typeof findPathMtu> {
  step('path MTU');
  const { time, ceilingTries } = MTU_SEARCH[kind];
  const searchEnds = prober.now() + time;
  return findPathMtu({
    floor: Math.min(prober.smallest, prober.largest),
    ceiling: prober.largest,
    loss,
    ceilingTries,
    passes: (size, count) => prober.send({ size, count, rate: ceiling }).then((train) => train.count > 0, tooLarge),
    outOfTime: () => prober.now() > searchEnds,
  });
}

/** The OS refuses a packet that its own interface, or a path that it knows of, cannot take. */
function tooLarge(error: NodeJS.ErrnoException): false {
  if (error.code === 'EMSGSIZE') return false;
  throw error;
}

/**
 * The range that holds half of the sorted values. The narrowest such range ignores a busy machine's late answers, but
 * among few values it falls by chance, and the middle one is steadier.
 */
function typicalHalf(sorted: number[]): [number, number] {
  const half = sorted.length >> 1;
  const ranges = sorted.slice(half).map((high, index): [number, number] => [sorted[index]!, high]);
  if (sorted.length < MANY_PINGS) return ranges[ranges.length >> 1]!;
  return ranges.reduce((best, range) => (range[1] - range[0] < best[1] - best[0] ? range : best));
}
