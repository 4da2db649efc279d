// Runs one trial of the link benchmark: through `tmw link --hosts`, on loopback, or in virtual time.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { MemoryNetwork } from 'tactical-middleware';
import { receive, send } from './link-roles.js';

export interface Flow {
  via: 'message' | 'cubic' | 'bbr';
  size: number;
  /** What to send, in place of `size` made-up bytes. */
  text?: string;
  count?: number;
  /** Socket options of each end, and the options of each send. */
  sender?: object;
  receiver?: object;
  options?: object;
  /** Sends for so many milliseconds and stops. */
  duration?: number;
  /** Sends an urgent report every 2 s meanwhile. */
  reports?: boolean;
}

export interface Trial {
  link: { profile?: string; rate?: number; delay?: number; loss?: number; outage?: [start: number, duration: number] };
  flows: Flow[];
}

const FAR_HOST = '10.77.0.2';
export const LONGEST_TRIAL = 600_000;
export const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
let links = 0;

export function start([command, ...args]: string[]) {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'pipe'], timeout: LONGEST_TRIAL });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const closed = once(child, 'close');
  let errors = '';
  child.stderr.on('data', (text) => (errors += text));
  child.stdin.on('error', () => {});
  return {
    child,
    closed,
    async next() {
      const { value } = await lines.next();
      if (value === undefined)
        throw new Error(`${args.slice(-2).join(' ')} ended early: ${await closed.then(() => errors)}`);
      return JSON.parse(value);
    },
    ask(line = '') {
      child.stdin.write(`${line}\n`);
      return this.next();
    },
  };
}

async function runFlows(flows: Flow[], host: string, near: string[], far: string[]) {
  const started = [];
  const peer = (prefix: string[], ...args: unknown[]) => {
    started.push(
      start([...prefix, process.execPath, pathOf('link-peer.js'), ...args.map((arg) => JSON.stringify(arg))]),
    );
    return started.at(-1);
  };
  try {
    const pairs = [];
    for (const flow of flows) {
      const receiver = peer(far, flow);
      const sender = peer(near, flow, [host, (await receiver.next()).port]);
      await sender.next();
      pairs.push({ sender, receiver });
    }
    return await Promise.all(
      pairs.map(async ({ sender, receiver }) => ({ sent: await sender.ask(), got: await receiver.ask() })),
    );
  } finally {
    for (const { child } of started) child.kill();
  }
}

export async function onLoopback(flows: Flow[]) {
  return { flows: await runFlows(flows, '127.0.0.1', [], []) };
}

/** Gives `work` the emulator's first line, and adds its last to the result. The emulator is `tmw link` by default. */
export async function withEmulator<T>(
  hostCount: number,
  settingsFor: (hosts: string[]) => object,
  program: string | undefined,
  work: (ready) => Promise<T>,
) {
  const prefix = `bench-${process.pid}-${links++}`;
  const settings = settingsFor(Array.from({ length: hostCount }, (_, index) => `${prefix}-${index}`));
  const flags = Object.entries(settings).flatMap(([name, value]) =>
    [value ?? []].flat().flatMap((each) => [`--${name}`, `${each}`]),
  );
  const command = program ? [program] : [process.execPath, pathOf('../../dist/src/cli/tmw.js'), 'link'];
  const emulator = start([...command, '--json', ...flags]);
  try {
    const result = await work(await emulator.next());
    emulator.child.kill();
    return { ...result, ...(await emulator.next()) };
  } finally {
    if (!emulator.child.killed) emulator.child.kill();
    await emulator.closed;
  }
}

export function onHosts({ link: { outage, delay, ...link }, flows }: Trial, seed: number, emulator?: string) {
  const settings = {
    mtu: 512,
    ...link,
    seed,
    delay: delay && `${delay}ms`,
    outage: outage?.map((ms) => ms / 1000).join('+'),
  };
  return withEmulator(
    2,
    (hosts) => ({ ...settings, hosts: hosts.join() }),
    emulator,
    async ({ hosts }) => {
      const [near, far] = hosts.map(({ name }) => ['ip', 'netns', 'exec', name]);
      return { flows: await runFlows(flows, hosts[1].address, near, far) };
    },
  );
}

export const virtualWorld = (network: MemoryNetwork, address: string) => ({
  carrier: network.host(address),
  now: () => network.now(),
  sleep: (milliseconds: number) => network.sleep(milliseconds),
});

export function inVirtualTime({ link: { outage, ...settings }, flows }: Trial, seed: number) {
  const network = new MemoryNetwork({ seed });
  const [near, far] = ['10.77.0.1', FAR_HOST].map((address) => virtualWorld(network, address));
  const outages = outage ? [{ start: outage[0], duration: outage[1] }] : [];
  const link = network.link(near.carrier, far.carrier, { mtu: 512, ...settings, outages });
  return network.run(async () => {
    const results = await Promise.all(
      flows.map(async (flow) => {
        const { port, finish } = await receive(flow, far);
        const sent = await (await send(flow, [FAR_HOST, port], near))();
        return { sent, got: await finish() };
      }),
    );
    return { flows: results, forward: link.forward.stats, back: link.back.stats };
  });
}
