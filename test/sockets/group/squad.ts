import { pairwise } from 'rxjs';
import { seededRandom } from '../../../operators/core/random.js';
import type { RadioOptions } from '../../../operators/link/radio-settings.js';
import {
  MemoryNetwork,
  MessageSocket,
  type Address,
  type Group,
  type GroupMessage,
  type JoinOptions,
  type MessageSocketOptions,
  type RadioChannel,
} from '../../../src/index.js';

export const MULTICAST: Address = ['239.1.2.3', 7100];
export const PORT = 7000;

export const ipOf = (index: number) => `10.0.${Math.floor(index / 250)}.${(index % 250) + 1}`;
export const addressOf = (index: number): Address => [ipOf(index), PORT];
export const range = (length: number) => Array.from({ length }, (_, index) => index);
export const hostsOf = (members: readonly { address: Address }[]) => members.map(({ address }) => address[0]).sort();

/** Bytes that do not compress. */
export function noise(size: number, seed = 1) {
  const random = seededRandom(seed);
  return Buffer.alloc(size).map(() => random() * 256) as Buffer;
}

/** Returns a count of the times that some member's list has shrunk from now on. */
export function countDrops({ nodes }: Squad) {
  let drops = 0;
  for (const { group } of nodes)
    group.members$.pipe(pairwise()).subscribe(([before, after]) => (drops += Number(after.length < before.length)));
  return () => drops;
}

export interface Node {
  index: number;
  ip: string;
  host: ReturnType<MemoryNetwork['host']>;
  socket: MessageSocket;
  group: Group;
  got: (GroupMessage & { at: number })[];
  texts(): string[];
}

export interface NodeOptions {
  socket?: MessageSocketOptions;
  join?: JoinOptions;
  reads?: boolean;
}

export interface SquadOptions extends NodeOptions {
  /** `multicast`: one shared channel. `shared`: the same without multicast. `relay`: each has its own link. */
  mode: 'multicast' | 'shared' | 'relay';
  /** With `keyUp`, the shared channel is a radio's. */
  link?: RadioOptions;
  seed?: number;
  /** Whether the sockets are told the link's profile. */
  told?: boolean;
}

/** Members of one group on an in-memory network. */
export class Squad {
  readonly network: MemoryNetwork;
  readonly channel: ReturnType<MemoryNetwork['channel']> | undefined;
  readonly links = new Map<number, ReturnType<MemoryNetwork['attach']>>();
  readonly nodes: Node[] = [];
  readonly #sockets: MessageSocket[] = [];

  constructor(readonly options: SquadOptions) {
    const { mode, seed, link = { profile: 'broadband' } } = options;
    this.options = { ...options, link };
    this.network = new MemoryNetwork({ seed });
    if (mode !== 'relay') this.channel = this.network.channel([], { ...link, multicast: mode === 'multicast' });
  }

  /** Runs a scenario, and then aborts every socket. */
  static run<T>(options: SquadOptions, scenario: (squad: Squad) => Promise<T>): Promise<T> {
    const squad = new Squad(options);
    return squad.network.run(async () => {
      try {
        return await scenario(squad);
      } finally {
        await Promise.all(squad.#sockets.map((socket) => socket.abort()));
      }
    });
  }

  async open(index: number, options?: MessageSocketOptions) {
    const { link, told = true } = this.options;
    const carrier = this.network.host(ipOf(index));
    if (this.channel) this.channel.add(carrier);
    else if (!this.links.has(index)) this.links.set(index, this.network.attach(carrier, link));
    const { profile, rate, keyUp } = link!;
    const known = !told ? {} : keyUp === undefined ? { profile } : { rate, keyUp };
    const socket = await MessageSocket.open({
      carrier,
      bind: ['', PORT],
      ...known,
      ...this.options.socket,
      ...options,
    });
    this.#sockets.push(socket);
    return socket;
  }

  async add(index = this.nodes.length, { socket: socketOptions, join, reads = true }: NodeOptions = {}) {
    const socket = await this.open(index, socketOptions);
    const usual = this.options.mode === 'multicast' ? { multicast: MULTICAST } : { members: [addressOf(0)] };
    const group = await socket.join('convoy', join ?? this.options.join ?? usual);
    const got: Node['got'] = [];
    if (reads) group.messages$.subscribe((message) => got.push({ ...message, at: this.network.now() }));
    const texts = () => got.map(({ data }) => data.toString());
    return (this.nodes[index] = {
      index,
      ip: ipOf(index),
      host: this.network.host(ipOf(index)),
      socket,
      group,
      got,
      texts,
    });
  }

  /** Adds members until there are `size`, and waits until each knows all. */
  async form(size: number, each: (index: number) => NodeOptions | undefined = () => undefined) {
    while (this.nodes.length < size) await this.add(this.nodes.length, each(this.nodes.length));
    await this.agree(this.nodes);
    await this.network.sleep(4000);
    return this.nodes as [Node, Node, Node, ...Node[]];
  }

  /** The same on a radio, where all hear the first member, but the odd ones do not hear the even ones. */
  async formHidden(size: number) {
    const sideOf = (index: number) => range(size).filter((other) => other === 0 || other % 2 === index % 2);
    while (this.nodes.length < size) await this.add();
    this.radio.set({ hears: [0, 1].map((side) => sideOf(side).map(ipOf)) });
    const expected = (index: number) => (index === 0 ? size : sideOf(index).length) - 1;
    await this.until(() => this.nodes.every(({ index, group }) => group.members.length === expected(index)));
    return this.nodes as [Node, Node, Node, ...Node[]];
  }

  get radio() {
    return this.channel as RadioChannel;
  }

  /** Waits, and returns the share of that time for which some radio was on the air. */
  async airShare(time: number) {
    const before = this.radio.stats.airTime;
    await this.network.sleep(time);
    return (this.radio.stats.airTime - before) / time;
  }

  /** Waits until each of these lists just the others. Returns the milliseconds that it took. */
  agree(nodes: readonly Node[], limit?: number) {
    const ips = new Set(nodes.map(({ ip }) => ip));
    const knows = ({ group: { members } }: Node) =>
      members.length === nodes.length - 1 && members.every(({ address }) => ips.has(address[0]));
    return this.until(() => nodes.every(knows), limit);
  }

  async until(condition: () => boolean, limit = 1_800_000) {
    const start = this.network.now();
    while (!condition()) {
      const waited = this.network.now() - start;
      if (waited > limit) throw new Error(`still not so after ${limit} ms: ${condition}`);
      await this.network.sleep(Math.max(20, waited / 200));
    }
    return this.network.now() - start;
  }

  /** IP bytes that all have sent. */
  get bytesSent() {
    return this.nodes.reduce((bytes, { host }) => bytes + host.stats.bytesSent, 0);
  }
}
