import { MemoryNetwork, MessageSocket } from '../../src/index.js';

export const POST = ['10.1.0.1', 7000] as const;

export const burstsOf = (share: number) => ({ loss: 0, burstLoss: share, burstLength: 8 });

/** How long one message takes to be confirmed over such a link, with each of so many seeds. */
export async function secondsOver(link: object, size: number, options: object, seeds: number): Promise<number[]> {
  const times = [];
  for (let seed = 1; seed <= seeds; seed++) {
    const network = new MemoryNetwork({ seed });
    network.link('10.0.0.1', POST[0], link);
    const { seconds, failed } = await network.run(() => reportToPost(network, ['10.0.0.1'], size, options));
    times.push(failed > 0 ? Infinity : seconds);
  }
  return times;
}

/** Puts so many stations on a radio channel with the post. Hidden ones hear only the post. */
export function stationsOn(network: MemoryNetwork, count: number, radio: object, hidden: boolean): string[] {
  const hosts = Array.from({ length: count }, (_, index) => `10.0.0.${index + 1}`);
  network.channel([...hosts, POST[0]], { ...radio, hears: hidden ? hosts.map((host) => [host, POST[0]]) : undefined });
  return hosts;
}

/** Each host sends the post one message, all at once. `options` may be a function of the host's index, -1 for the post. */
export async function reportToPost(network: MemoryNetwork, hosts: string[], size: number, options) {
  const open = (host: string, index: number) =>
    MessageSocket.open({
      carrier: network.host(host),
      bind: ['', POST[1]],
      ...(typeof options === 'function' ? options(index) : options),
    });
  const post = await open(POST[0], -1);
  post.messages$.subscribe();
  const senders = await Promise.all(hosts.map(open));
  const outcomes = await Promise.allSettled(senders.map((sender) => sender.send(Buffer.alloc(size), POST)));
  const seconds = network.now() / 1000;
  await Promise.all([post, ...senders].map((socket) => socket.abort()));
  return { seconds, failed: outcomes.filter(({ status }) => status === 'rejected').length };
}
