import { fork } from 'node:child_process';
import { on, once } from 'node:events';

export type Contender = 'baseline' | 'linux' | 'portable';

export interface Throughput {
  /** Whole datagrams that arrived each second. */
  perSecond: number;
  /** The share of those sent. */
  arrived: number;
  /** Microseconds of CPU for each datagram. */
  senderCpu: number;
  receiverCpu: number;
}

const FRAGMENTS = 256_000;

function start(job: object) {
  const child = fork(new URL('speed-peer.js', import.meta.url), [JSON.stringify(job)], { execArgv: [] });
  const exit = once(child, 'exit');
  const messages = on(child, 'message');
  const died = () => exit.then(([code]) => Promise.reject(new Error(`${JSON.stringify(job)} ended with ${code}`)));
  return {
    child,
    next: async () => (await Promise.race([messages.next(), died()])).value[0],
    async stop() {
      child.disconnect();
      await exit;
    },
  };
}

export async function throughput(
  contender: Contender,
  size: number,
  inFlight: number,
  milliseconds: number,
  mtu = 512,
): Promise<Throughput> {
  const receiver = start({ role: 'receive', contender, size, mtu });
  const sender = start({ role: 'send', contender, size, mtu, inFlight, milliseconds, ...(await receiver.next()) });
  const sent = await sender.next();
  receiver.child.send('the sender is done');
  const received = await receiver.next();
  await Promise.all([sender.stop(), receiver.stop()]);
  return {
    perSecond: received.perSecond,
    arrived: received.arrived / sent.sent,
    senderCpu: sent.cpu,
    receiverCpu: received.cpu,
  };
}

/** Microseconds for each fragment while `open` datagrams are in reassembly. */
export async function timePerFragment(contender: Contender | 'operator', open: number): Promise<number> {
  const receiver = start({
    role: contender === 'operator' ? 'operator' : 'hold',
    contender,
    open,
    fragments: FRAGMENTS,
  });
  const sender =
    contender === 'operator' ? undefined : start({ role: 'interleave', contender, open, ...(await receiver.next()) });
  const { cpu } = await receiver.next();
  await Promise.all([sender?.stop(), receiver.stop()]);
  return cpu;
}
