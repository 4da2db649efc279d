import type { Address } from '../../../operators/core/datagram.js';
import { DEFAULT_TIMEOUT } from '../channels/conversation.js';
import { withController } from '../channels/greet.js';
import type { TrafficOptions } from '../sockets.js';
import { findPathMtu } from './path-mtu.js';
import { Prober, type Train } from './prober.js';
import { fineRate, measureLoss, roughRate } from './rate.js';

export const DEFAULT_MTU_CEILING = 1500;

const RATE_CEILING = 1e10;
const MANY_PINGS = 40;
const MTU_SEARCH_TIME = 40_000;

/** With delay spread evenly over ± jitter each way, the middle half of the round trips spans this many jitters. */
const HALF_SPREAD = 4 - 2 * Math.SQRT2;

export interface MeasureOptions extends TrafficOptions {
  onStep?(step: 'round trip' | 'path MTU' | 'loss' | 'rate'): void;
}

/** Rate, loss and MTU are those towards the controller. Times are milliseconds. */
export interface Measurement {
  rate: number;
  /** False where the link took all that was offered, so that `rate` is the least it can do. */
  rateExact: boolean;
  /** False where the trains came out more than 15% apart. */
  rateSteady: boolean;
  /** Without the time that a packet takes to go on the air. */
  roundTrip: number;
  jitter: number;
  loss: number;
  /** The number of packets that `loss` rests on. */
  lossPackets: number;
  mtu: number;
  /** False where larger packets may pass too. */
  mtuExact: boolean;
}

/**
 * Measures the path to a controller, over UDP alone, and fills the link meanwhile. `socket.mtu` and `socket.rate` are
 * the most that is tried. A file's or a profile's are what is in question, and so are no limits.
 */
export async function measureLink(controller: Address, options: MeasureOptions = {}): Promise<Measurement> {
  const { mtu: mtuCeiling = DEFAULT_MTU_CEILING, rate: ceiling = RATE_CEILING } = options.socket ?? {};
  const { signal, timeout = DEFAULT_TIMEOUT } = options;
  const socket = { ...options.socket, mtu: mtuCeiling, rate: Infinity };
  return withController(controller, { ...options, socket }, async (conversation, { overhead }) => {
    const prober = new Prober(conversation, overhead, { timeout, signal });

    options.onStep?.('round trip');
    const pings = await prober.ping();
    const [quick, slow] = typicalHalf(pings.roundTrips);
    const jitter = (slow - quick) / HALF_SPREAD;
    const pingLoss = 1 - Math.sqrt(pings.roundTrips.length / pings.sent);
    prober.lag = 2 * jitter;

    options.onStep?.('path MTU');
    const searchEnds = prober.now() + MTU_SEARCH_TIME;
    const { mtu, exact: mtuExact } = await findPathMtu({
      floor: Math.min(prober.smallest, mtuCeiling),
      ceiling: mtuCeiling,
      loss: pingLoss,
      passes: (size, count) => prober.send({ size, count, rate: ceiling }).then((train) => train.count > 0, tooLarge),
      outOfTime: () => prober.now() > searchEnds,
    });

    options.onStep?.('loss');
    const search = { send: (train: Train) => prober.send(train), smallest: prober.smallest, mtu, jitter, ceiling };
    const rough = await roughRate(search, pingLoss);
    const { loss, packets: lossPackets } = await measureLoss(search, rough);
    if (loss === 1) throw conversation.fault('answers, but received none of the probes');

    options.onStep?.('rate');
    const { rate, exact: rateExact, steady: rateSteady } = await fineRate(search, rough, loss);
    const roundTrip = Math.max(0, (quick + slow) / 2 - (rateExact ? (pings.bytes * 8000) / rate : 0));
    return { rate, rateExact, rateSteady, roundTrip, jitter, loss, lossPackets, mtu, mtuExact };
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
