import { execFileSync, spawn, spawnSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { inject, onTestFinished, test, type TestContext } from 'vitest';
import { parsePacket, type CapturedPacket } from './packets.js';

const CAPTURE = fileURLToPath(new URL('capture.js', import.meta.url));

const available = spawnSync('unshare', ['--net', 'ip', 'link', 'add', 'type', 'veth']).status === 0;

/** A test that makes network namespaces. Where it cannot, it skips and says why. */
export function rootTest(name: string, body: (context: TestContext) => Promise<void>): void {
  test(name, async (context) => {
    context.skip(!available, 'needs root on Linux, with ip, unshare and nsenter');
    await body(context);
  });
}

/** A program in a namespace. It is killed when the test ends. */
export class Program {
  readonly #lines: AsyncIterableIterator<string>;
  readonly #exit: Promise<unknown[]>;
  #stderr = '';

  constructor(readonly child: ChildProcessWithoutNullStreams) {
    this.#lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    this.#exit = once(child, 'close');
    child.stderr.on('data', (chunk) => (this.#stderr += chunk));
    onTestFinished(() => void child.kill('SIGKILL'));
  }

  get stderr(): string {
    return this.#stderr;
  }

  /** Its next line of output. */
  async line(): Promise<string> {
    const { done, value } = await this.#lines.next();
    if (!done) return value;
    await this.#exit;
    throw new Error(`the program ended with no further line: ${this.#stderr}`);
  }

  /** The lines not read yet, once it has exited with 0. */
  async finished(): Promise<string[]> {
    const lines = [];
    for await (const line of this.#lines) lines.push(line);
    const [code, signal] = await this.#exit;
    if (code !== 0) throw new Error(`the program ended with ${code ?? signal}: ${this.#stderr}`);
    return lines;
  }
}

/** A network namespace with loopback up. It has no name, and goes with its last process, so none is ever left behind. */
export class Namespace {
  static async create(): Promise<Namespace> {
    const holder = new Program(spawn('unshare', ['--net', 'sh', '-c', 'ip link set lo up && echo && exec cat']));
    await holder.line();
    return new Namespace(holder.child.pid!);
  }

  private constructor(readonly pid: number) {}

  /** Runs a command to its end, and returns its output. */
  exec(...command: string[]): string {
    return execFileSync('nsenter', this.#enter(command), { encoding: 'utf8' });
  }

  /** Runs `ip` commands, such as `'link set eth0 down'`. */
  ip(...commands: string[]): void {
    execFileSync('nsenter', this.#enter(['ip', '-batch', '-']), { input: commands.join('\n') + '\n' });
  }

  start(command: string[], env: NodeJS.ProcessEnv = {}): Program {
    const options = { cwd: inject('quickPackage'), env: { ...process.env, ...env } };
    return new Program(spawn('nsenter', this.#enter(command), options));
  }

  /** Starts an ES module given as text. It can import the built package as `tactical-middleware`. */
  node(source: string, env?: NodeJS.ProcessEnv): Program {
    return this.start([process.execPath, '--input-type=module', '--eval', source], env);
  }

  /** Records the IP packets that cross a device in either direction, until the function returned is called. */
  async capture(device = 'eth0'): Promise<() => Promise<CapturedPacket[]>> {
    const program = this.start([process.execPath, CAPTURE, device]);
    await program.line();
    return async () => {
      program.child.stdin.end();
      return (await program.finished()).map((line) => parsePacket(Buffer.from(line, 'base64')));
    };
  }

  #enter(command: string[]): string[] {
    return [`--net=/proc/${this.pid}/ns/net`, '--', ...command];
  }
}

export type Host = Namespace & { ipv4: string; ipv6: string };

/**
 * Two hosts, 10.9.0.1 and 10.9.0.2 (fd09::1 and fd09::2), whose `eth0` are the ends of one cable. Segmentation offload
 * stops before the device, so a capture shows the packets that a real wire would carry.
 */
export async function twoHosts({ mtu = 1500 } = {}): Promise<[Host, Host]> {
  const [a, b] = await Promise.all([Namespace.create(), Namespace.create()]);
  a.ip(`link add eth0 type veth peer name eth0 netns ${b.pid}`);
  const hosts = [a, b].map((namespace, index) => {
    const [own, other] = [index + 1, 2 - index];
    const host = Object.assign(namespace, { ipv4: `10.9.0.${own}`, ipv6: `fd09::${own}` });
    host.ip(
      `link set eth0 address 02:00:00:00:00:0${own} mtu ${mtu} gso_max_segs 1 up`,
      `address add ${host.ipv4}/24 dev eth0`,
      `neighbour add 10.9.0.${other} lladdr 02:00:00:00:00:0${other} dev eth0`,
    );
    // Linux turns IPv6 off on a device with a smaller MTU.
    if (mtu >= 1280) {
      host.ip(
        `address add ${host.ipv6}/64 dev eth0 nodad`,
        `neighbour add fd09::${other} lladdr 02:00:00:00:00:0${other} dev eth0`,
      );
    }
    return host;
  });
  return hosts as [Host, Host];
}
