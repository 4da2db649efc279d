import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { generateKey } from '../../operators/security/key-text.js';

type RealCarrier = 'linux' | 'portable';

function startPeer(job: object) {
  const execArgv = ['--disable-warning=MiddlewareWarning'];
  const child = fork(new URL('stream-peer.js', import.meta.url), [JSON.stringify(job)], { execArgv });
  const ended = once(child, 'close').then(([code]) => {
    if (code !== 0) throw new Error(`${JSON.stringify(job)} ended with ${code}`);
  });
  const message = async () => (await Promise.race([once(child, 'message'), ended]))[0];
  return { message, ended };
}

async function transfer(
  contender: 'ours' | 'baseline',
  carrier: RealCarrier,
  milliseconds: number,
  settings = {},
): Promise<number> {
  const receiver = startPeer({ role: 'receive', contender, carrier, settings });
  const sender = startPeer({ role: 'send', contender, carrier, milliseconds, settings, ...(await receiver.message()) });
  const [{ perSecond }] = await Promise.all([receiver.message(), sender.ended, receiver.ended]);
  return perSecond;
}

/**
 * Bytes a second that arrive through `StreamSocket`, and through `node:net` with the same segment size. The two take
 * turns, and the round with the median ratio is reported.
 */
export async function streamSpeed(
  carrier: RealCarrier,
  { rounds = 5, milliseconds = 1000 } = {},
): Promise<{ ours: number; baseline: number }> {
  const results = [];
  while (results.length < rounds) {
    const baseline = await transfer('baseline', carrier, milliseconds);
    results.push({ baseline, ours: await transfer('ours', carrier, milliseconds) });
  }
  return results.sort((a, b) => a.ours / a.baseline - b.ours / b.baseline)[rounds >> 1];
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const carrier of ['linux', 'portable'] as const) {
    const { ours, baseline } = await streamSpeed(carrier);
    const [mine, theirs] = [ours, baseline].map((rate) => (rate / 1e6).toFixed(0));
    console.log(`${carrier}: ${mine} MB/s, node:net ${theirs} MB/s, ratio ${(ours / baseline).toFixed(2)}`);
  }
  const rounds = [];
  while (rounds.length < 3) {
    const plain = await transfer('ours', 'linux', 1000, { mtu: 1500 });
    rounds.push({ plain, keyed: await transfer('ours', 'linux', 1000, { mtu: 1500, key: generateKey() }) });
  }
  const { plain, keyed } = rounds.sort((a, b) => a.keyed / a.plain - b.keyed / b.plain)[1];
  const [mine, theirs] = [keyed, plain].map((rate) => (rate / 1e6).toFixed(0));
  console.log(`with a key at MTU 1,500: ${mine} MB/s, plain ${theirs} MB/s, ratio ${(keyed / plain).toFixed(2)}`);
}
