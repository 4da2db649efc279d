import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inject, onTestFinished } from 'vitest';
import { MessageSocket } from '../../src/sockets/message/message-socket.js';

export const TMW = fileURLToPath(new URL('../../dist/src/cli/tmw.js', import.meta.url));

/** A folder that is removed when the test ends, holding the given files. */
export function scratch(files: Record<string, string | Buffer> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'tmw-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

interface RunOptions {
  cwd?: string;
  env?: Record<string, string>;
  /** Without it, standard input stays open. */
  input?: string | Buffer;
  /** A command to run it under, such as `unshare -n`. */
  under?: string[];
}

/** Starts `tmw`, and ends it with the test. */
export function start(args: string[], { cwd, env, input, under = [] }: RunOptions = {}) {
  const command = join(inject('quickPackage'), 'bundled/src/cli/tmw.js');
  const [program, ...rest] = [...under, process.execPath, command, ...args];
  const child = spawn(program, rest, { cwd, env: { ...process.env, TMW_CONFIG: '', ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  for (const name of ['stdout', 'stderr'] as const) child[name].on('data', (chunk) => chunks[name].push(chunk));
  const text = (name: 'stdout' | 'stderr') => Buffer.concat(chunks[name]).toString();

  const ended = new Promise<{ code: number | null; stdout: string; stderr: string; bytes: Buffer }>((resolve) =>
    child.on('close', (code) =>
      resolve({ code, stdout: text('stdout'), stderr: text('stderr'), bytes: Buffer.concat(chunks.stdout) }),
    ),
  );
  /** Resolves with the first match in what it has printed, and rejects if it ends without one. */
  const printed = (pattern: RegExp, name: 'stdout' | 'stderr' = 'stderr') =>
    new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(text(name));
        if (match) resolve(match);
      };
      child[name].on('data', look);
      look();
      void ended.then(({ stderr }) => reject(new Error(`tmw ended without printing ${pattern}: ${stderr}`)));
    });
  return { child, ended, printed };
}

/** Starts a command that listens, and resolves once it does. */
export async function waiting(command: string, args: string[], options: RunOptions = {}) {
  const run = start([command, ...args], options);
  const port = Number((await run.printed(/Listening on .*:(\d+)/))[1]);
  return { ...run, address: ['127.0.0.1', port] as const, target: `127.0.0.1:${port}` };
}

/** Runs `tmw` to its end. */
export function tmw(args: string[], options: RunOptions = {}) {
  return start(args, { input: '', ...options }).ended;
}

/** A program at the other end, which ends with the test. */
export async function peer() {
  const socket = await MessageSocket.open({ bind: ['127.0.0.1', 0] });
  onTestFinished(() => socket.abort());
  return socket;
}
