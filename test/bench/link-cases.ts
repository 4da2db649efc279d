// What the link benchmark runs, and how each trial's figures follow from what its ends saw.
import { generateIdentity, generateKey } from 'tactical-middleware';
import { LINK_PROFILES } from '../../operators/link/profiles.js';
import { positionReport } from '../support/position-reports.js';
import type { Flow, Trial } from './link-runs.js';

export interface Case extends Trial {
  name: string;
  target: string;
  figures(result): Record<string, number>;
  /** The case whose first figure this one's is also given as a share of. */
  beside?: string;
}

export const PAYLOADS = { cnr: 48e3, narrowband: 48e3, satcom: 1e6, broadband: 4e6, '5g': 100e6 };
const TARGETS = {
  cnr: '85%, 1.18',
  narrowband: '89%, 1.11',
  satcom: '89%, 1.10',
  broadband: '88%, 1.12',
  '5g': '89%, 1.10',
};
const SHARING = 60_000;

export const rateOf = ({ link }: Trial): number => link.rate ?? LINK_PROFILES[link.profile].rate;

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];
}

/** From the first send to the last byte received, which must be the bytes that were sent. */
export function secondsOf({ flows: [{ sent, got }] }): number {
  if (sent.hash !== got.hash) throw new Error('the data that arrived is not the data that was sent');
  return (got.doneAt - sent.startedAt) / 1000;
}

/** Both ends' socket options for each kind of protection. */
export function protections(): Record<string, Pick<Flow, 'sender' | 'receiver'>> {
  const key = { key: generateKey() };
  const [near, far] = [generateIdentity(), generateIdentity()];
  const options = (own, other) => ({
    identity: { publicKey: own.publicKey, secretKey: own.secretKey },
    peers: [{ publicKey: other.publicKey }],
  });
  return {
    key: { sender: key, receiver: key },
    identities: { sender: options(near, far), receiver: options(far, near) },
  };
}

function bulk(name: string, target: string, link: Trial['link'], flow: Partial<Flow>, beside?: string): Case {
  const flows: Flow[] = [{ via: 'message', size: PAYLOADS[link.profile], ...flow }];
  const { size } = flows[0];
  const figures = (result) => ({
    'goodput %': (size * 800) / secondsOf(result) / rateOf({ link, flows }),
    'bytes a byte': (result.forward.bytes + result.back.bytes) / size,
  });
  return { name, target, link, flows, figures, beside };
}

function timed(name: string, target: string, link: Trial['link'], size: number): Case {
  const flows: Flow[] = [{ via: 'message', size, sender: { profile: link.profile } }];
  return { name, target, link, flows, figures: (result) => ({ s: secondsOf(result) }) };
}

function report(name: string, target: string, socket: object): Case {
  const text = positionReport(1);
  const flow = { size: text.length, text, sender: socket, receiver: socket, options: { compress: true } };
  const figures = (result) => ({
    'IP bytes out': result.forward.bytes,
    'IP bytes back': result.back.bytes,
    s: secondsOf(result),
  });
  return { name, target, link: { profile: 'narrowband' }, flows: [{ via: 'message', ...flow }], figures };
}

function sharing(name: string, rival: Flow['via']): Case {
  const flow = { size: 4e6, duration: SHARING, sender: { profile: 'satcom' } };
  const shareOf = ({ sent, got }) => {
    const bytes = sent.progress ?? got.timeline.findLast(([at]) => at <= sent.startedAt + SHARING)[1];
    return (bytes * 800) / (SHARING / 1000) / LINK_PROFILES.satcom.rate;
  };
  return {
    name,
    target: '35% each',
    link: { profile: 'satcom' },
    flows: [
      { via: 'message', ...flow },
      { via: rival, ...flow },
    ],
    figures: ({ flows }) => ({ 'first %': shareOf(flows[0]), 'second %': shareOf(flows[1]) }),
  };
}

export const CASES: Case[] = [
  ...Object.keys(PAYLOADS).flatMap((profile) => [
    bulk(profile, TARGETS[profile], { profile }, { sender: { profile } }),
    bulk(`${profile}, told nothing`, '75%, 1.35', { profile }, {}),
    ...Object.entries(protections()).map(([name, { sender, receiver }]) =>
      bulk(`${profile}, ${name}`, '92% of plain', { profile }, { sender: { profile, ...sender }, receiver }, profile),
    ),
    bulk(`${profile}, TCP cubic`, '', { profile }, { via: 'cubic' }),
    bulk(`${profile}, TCP bbr`, '', { profile }, { via: 'bbr' }),
  ]),
  bulk('satcom, told 10 × its rate', '70%, 1.5', { profile: 'satcom' }, { sender: { rate: 2_500_000 } }),
  bulk('satcom, told narrowband', '70%, 1.5', { profile: 'satcom' }, { sender: { profile: 'narrowband' } }),
  bulk(
    '64 kbit/s, 300 ms, 3% loss, told nothing',
    '75%, 1.35',
    { rate: 64_000, delay: 300, loss: 0.03 },
    { size: 300e3 },
  ),
  bulk('10 Mbit/s, 50 ms, 2% loss, told nothing', '75%, 1.35', { rate: 10e6, delay: 50, loss: 0.02 }, { size: 20e6 }),
  timed('narrowband, 2,000 bytes to a new peer', '1.8 s', { profile: 'narrowband' }, 2000),
  timed('satcom, 2,000 bytes to a new peer', '0.7 s', { profile: 'satcom' }, 2000),
  timed('satcom, 1 MB with a 60 s outage', '102 s', { profile: 'satcom', outage: [15_000, 60_000] }, 1e6),
  {
    name: 'cnr, urgent reports beside bulk',
    target: '0.7 s, 2.5 s',
    link: { profile: 'cnr' },
    flows: [{ via: 'message', size: 96e3, sender: { profile: 'cnr' }, options: { priority: 'bulk' }, reports: true }],
    figures: ({ flows: [{ got }] }) => ({
      's median': percentile(got.latencies, 0.5) / 1000,
      's 95th': percentile(got.latencies, 0.95) / 1000,
    }),
  },
  {
    name: 'best effort, 500 × 4,000 bytes, 5% loss',
    target: '99%, 1.6',
    link: { profile: 'broadband', loss: 0.05 },
    flows: [
      {
        via: 'message',
        size: 4000,
        count: 500,
        sender: { profile: 'broadband' },
        options: { delivery: 'best-effort', redundancy: 0.35 },
      },
    ],
    figures: ({ flows: [{ got }], forward, back }) => ({
      'arrived %': got.messages / 5,
      'bytes a byte': (forward.bytes + back.bytes) / 2e6,
    }),
  },
  report('position report, compressed', '', { profile: 'narrowband' }),
  report('position report, under a dictionary', '120', { profile: 'narrowband', dictionary: positionReport(0) }),
  sharing('satcom, shared with another of ours', 'message'),
  sharing('satcom, shared with TCP bbr', 'bbr'),
];
