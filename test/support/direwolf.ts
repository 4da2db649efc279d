import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, constants, openSync, readSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';

const SAMPLE_RATE = 48_000;
const TICK = 20;
const BYTES_PER_TICK = (2 * SAMPLE_RATE * TICK) / 1000;

export const hasDireWolf = process.platform === 'linux' && !spawnSync('direwolf', ['-h']).error;

/** Dire Wolf takes neither port 0 nor one as high as the system gives out. */
async function freePort(): Promise<number> {
  const server = createServer().listen(randomInt(20_000, 32_000), '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch {
    return freePort();
  }
  const { port } = server.address() as { port: number };
  await once(server.close(), 'close');
  return port;
}

/** One Dire Wolf, which hears its standard input and plays into a named pipe. */
class DireWolf {
  /** All that it has printed, which includes each frame. */
  log = '';
  readonly #speaker: number;
  #process: ChildProcess;

  constructor(
    private readonly path: string,
    readonly port: number,
    settings: string[],
  ) {
    spawnSync('mkfifo', [`${path}.raw`]);
    this.#speaker = openSync(`${path}.raw`, constants.O_RDWR | constants.O_NONBLOCK);
    writeFileSync(`${path}.alsa`, `pcm.pipe {\ntype file\nfile "${path}.raw"\nformat raw\nslave.pcm.type null\n}\n`);
    const lines = ['ADEVICE stdin pipe', `ARATE ${SAMPLE_RATE}`, 'AGWPORT 0', `KISSPORT ${port}`, ...settings];
    writeFileSync(`${path}.conf`, `${lines.join('\n')}\n`);
  }

  start(): Promise<void> {
    const env = { ...process.env, ALSA_CONFIG_PATH: `${this.path}.alsa` };
    const child = (this.#process = spawn('direwolf', ['-t', '0', '-c', `${this.path}.conf`], { env }));
    const earlier = this.log.length;
    child.stdin.on('error', () => {});
    return new Promise((resolve, reject) => {
      child.on('error', reject).on('exit', () => reject(new Error(`Dire Wolf has ended:\n${this.log}`)));
      child.stdout.setEncoding('latin1').on('data', (text) => {
        this.log += text;
        if (this.log.includes('Ready to accept KISS TCP', earlier)) resolve();
      });
    });
  }

  async stop(): Promise<void> {
    if (this.#process?.kill('SIGKILL')) await once(this.#process, 'exit');
  }

  /** Plays one tick of its sound, or of silence, to another. */
  playTo(other: DireWolf): void {
    const sound = Buffer.alloc(BYTES_PER_TICK);
    try {
      readSync(this.#speaker, sound);
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
    other.#process?.stdin.write(sound);
  }

  async close(): Promise<void> {
    await this.stop();
    closeSync(this.#speaker);
  }
}

/** Two real modems that hear each other in real time, with no sound card. Their KISS ports are on TCP. */
export async function direWolves(folder: string, rate: 1200 | 9600, settings: string[] = []) {
  const modems: DireWolf[] = [];
  const start = performance.now();
  let ticks = 0;
  const air = setInterval(() => {
    for (; ticks * TICK < performance.now() - start; ticks++) {
      if (modems.length === 2) modems.forEach((modem, index) => modem.playTo(modems[1 - index]));
    }
  }, TICK);
  const close = async () => {
    clearInterval(air);
    await Promise.all(modems.map((modem) => modem.close()));
  };
  try {
    for (const name of ['a', 'b']) {
      modems.push(new DireWolf(join(folder, name), await freePort(), [`MODEM ${rate}`, ...settings]));
      await modems.at(-1).start();
    }
  } catch (error) {
    await close();
    throw error;
  }
  return { modems, close };
}
