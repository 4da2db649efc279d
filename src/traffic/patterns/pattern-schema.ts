import { z } from 'zod';
import { MAX_DURATION } from '../../../operators/core/checks.js';
import { DELIVERIES, MAX_CHANNEL, MAX_REDUNDANCY, PRIORITIES } from '../../../operators/message/message.js';
import { choiceForm, integerForm, mtuForm, shareForm, switchForm, tosForm, type TextForm } from '../../config/units.js';
import { DEFAULT_PORT, MAX_NAME_BYTES, MAX_PATTERNS, MAX_SIZE, VIAS, type Pattern } from './pattern.js';

const MIN_STREAM_MTU = 128;
const MESSAGE_FIELDS = ['delivery', 'priority', 'channel', 'ordered', 'expires_after', 'latest', 'redundancy'] as const;

/** Takes a JSON number or boolean, or the same in quotes, as a spreadsheet or a template leaves it. */
function field<T>(form: TextForm<T>): z.ZodType<T> {
  return z.unknown().transform((value, context) => {
    const plain = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
    const read = plain ? form.read(String(value).trim()) : undefined;
    if (read !== undefined) return read;
    const fault = value === undefined ? 'is missing: it must be' : 'must be';
    const found = value === undefined ? '' : `, not ${JSON.stringify(value).slice(0, 60)}`;
    context.addIssue(`${fault} ${form.allowed}${found}`);
    return z.NEVER;
  });
}

function numberForm(min: number, max: number, unit: string): TextForm<number> {
  return {
    allowed: `a number from ${min} to ${max} (${unit})`,
    read: (text) => (text !== '' && Number(text) >= min && Number(text) <= max ? Number(text) : undefined),
  };
}

const nameForm: TextForm<string> = {
  allowed: `a text of 1 to ${MAX_NAME_BYTES} bytes`,
  read: (text) => (text !== '' && Buffer.byteLength(text) <= MAX_NAME_BYTES ? text : undefined),
};

const hostForm: TextForm<string> = {
  allowed: 'a host name or an IP address, without a port',
  read: (text) => /^\[?([\w.-]{1,253}|[\da-f.]*:[\da-f.]*:[\da-f.:]*(?:%[\w.-]+)?)\]?$/i.exec(text)?.[1],
};

const milliseconds = field(numberForm(0, MAX_DURATION, 'milliseconds')).default(0);
const variance = field({ ...shareForm, allowed: 'a fraction of the mean from 0 to 1, such as 0.1' }).default(0);

const fields = z.object({
  name: field(nameForm),
  via: field(choiceForm(VIAS)).optional(),
  reliable: field(switchForm).optional(),
  round: field(integerForm(1, MAX_PATTERNS)).default(1),
  destIP: field(hostForm).optional(),
  destPort: field(integerForm(1, 65_535)).default(DEFAULT_PORT),
  port: field(integerForm(0, 65_535)).default(0),
  mtu: field(mtuForm).optional(),
  TOS: field(tosForm).optional(),
  total_packets: field(integerForm(0, 1e9)),
  packet_size: field(integerForm(0, MAX_SIZE.stream)),
  packet_size_variance: variance,
  send_interval: milliseconds,
  send_interval_variance: variance,
  burst_size: field(integerForm(0, 1e9)).default(0),
  burst_size_variance: variance,
  burst_interval: milliseconds,
  burst_interval_variance: variance,
  delivery: field(choiceForm(DELIVERIES)).optional(),
  priority: field(choiceForm(PRIORITIES)).optional(),
  channel: field(integerForm(0, MAX_CHANNEL)).optional(),
  ordered: field(switchForm).optional(),
  expires_after: field(numberForm(1, MAX_DURATION, 'milliseconds')).optional(),
  latest: field(switchForm).optional(),
  redundancy: field(numberForm(0, MAX_REDUNDANCY, 'a share of repair packets, such as 0.35')).optional(),
});

export const FIELD_NAMES: readonly string[] = Object.keys(fields.shape);

/** One entry of `workers`. The path of each issue is the field at fault, and its message follows that name. */
export const patternSchema: z.ZodType<Pattern> = fields.transform((entry, context) => {
  const refuse = (key: string, message: string): never => {
    context.addIssue({ code: 'custom', path: [key], message });
    return z.NEVER;
  };
  if (entry.via === undefined && entry.reliable === undefined) {
    return refuse('via', `is missing: it must be one of ${VIAS.join(', ')}, unless reliable is true or false`);
  }
  const via = entry.via ?? (entry.reliable ? 'stream' : 'datagram');
  const misplaced = MESSAGE_FIELDS.find((key) => entry[key] !== undefined);
  if (via !== 'message' && misplaced) return refuse(misplaced, `needs "via": "message", and this is a ${via} pattern`);
  const largest = Math.round(entry.packet_size * (1 + entry.packet_size_variance));
  if (largest > MAX_SIZE[via]) {
    return refuse('packet_size', `reaches ${largest} bytes, over the limit of ${MAX_SIZE[via]} for a ${via} pattern`);
  }
  if (via === 'stream' && entry.mtu !== undefined && entry.mtu < MIN_STREAM_MTU) {
    return refuse('mtu', `must be at least ${MIN_STREAM_MTU} for a stream pattern, not ${entry.mtu}`);
  }
  if (via === 'message' && entry.destPort === 65_535) {
    return refuse('destPort', 'must be below 65535, because messages go to the port after it');
  }

  const pattern: Pattern = {
    name: entry.name,
    via,
    round: entry.round,
    host: entry.destIP,
    port: entry.destPort,
    localPort: entry.port,
    mtu: entry.mtu,
    tos: entry.TOS,
    count: entry.total_packets,
    size: { mean: entry.packet_size, variance: entry.packet_size_variance },
    interval: { mean: entry.send_interval, variance: entry.send_interval_variance },
    burstSize: { mean: entry.burst_size, variance: entry.burst_size_variance },
    burstInterval: { mean: entry.burst_interval, variance: entry.burst_interval_variance },
  };
  if (via === 'message') {
    pattern.message = {
      delivery: entry.delivery ?? (entry.reliable === false ? 'best-effort' : 'assured'),
      priority: entry.priority ?? 'normal',
      channel: entry.channel,
      ordered: entry.ordered,
      expiresAfter: entry.expires_after,
      latest: entry.latest,
      redundancy: entry.redundancy,
    };
  }
  return pattern;
});
