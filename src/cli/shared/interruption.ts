import { constants } from 'node:os';
import { isatty } from 'node:tty';

const stop = new AbortController();
let listening = false;
let hangsUp = true;
let signalled: NodeJS.Signals | undefined;

/**
 * Aborts at Ctrl-C or SIGTERM, and when its terminal or standard output closes, so that the command can finish in good
 * order. A second Ctrl-C ends the process at once.
 */
export function interruption(): AbortSignal {
  if (!listening) for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(name, () => onSignal(name));
  listening = true;
  return stop.signal;
}

/** Resolves when `interruption()` aborts. */
export function interrupted(): Promise<void> {
  const signal = interruption();
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => signal.addEventListener('abort', () => resolve(), { once: true }));
}

/**
 * `nohup` has SIGHUP ignored, but Node undoes that as it starts, and leaves no trace. What remains is that `nohup` takes
 * the terminal away from the output, and on Linux from the input too. So only a command that is on a terminal hangs up.
 */
export function outliveHangUps(): void {
  const onTerminal = isatty(1) || isatty(2) || (process.platform === 'linux' && isatty(0));
  if (onTerminal) return;
  hangsUp = false;
  process.on('SIGHUP', () => {});
}

export function interrupt(): void {
  stop.abort();
}

/** The exit code that a shell gives a process ended by the signal that came, if one did. */
export function signalExitCode(): number | undefined {
  return signalled && 128 + constants.signals[signalled];
}

/** `npx` and `sudo` pass on a Ctrl-C that the terminal has already delivered: that is one press, not two. */
const SAME_PRESS = 200;
let firstAt = 0;

function onSignal(name: NodeJS.Signals): void {
  if (name === 'SIGHUP' && !hangsUp) return;
  if (signalled === undefined) {
    [signalled, firstAt] = [name, performance.now()];
    // Node drops its handlers as it exits, and a copy that came then would change the exit code.
    setTimeout(() => {}, SAME_PRESS);
    stop.abort();
  } else if (name !== 'SIGHUP' && performance.now() - firstAt > SAME_PRESS) {
    process.exit(signalExitCode());
  }
}
