#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { describeError, isClosedOutput, OUTPUT, UsageError } from './shared/failure.js';
import { interrupt, outliveHangUps, signalExitCode } from './shared/interruption.js';

/** Each path is spelt out, so that the compiler and the linter follow it. */
const COMMANDS: Record<string, [summary: string, load: () => Promise<{ define(command: Command): void }>]> = {
  send: ['send text, a file or standard input', () => import('./send.js')],
  listen: ['receive to standard output or into files', () => import('./listen.js')],
  chat: ['type to another person', () => import('./chat.js')],
  link: ['emulate a radio or satellite link', () => import('./link.js')],
  controller: ['receive test traffic and report on it', () => import('./controller.js')],
  worker: ['send test traffic to a controller', () => import('./worker.js')],
  measure: ['measure a link and print a middleware.ini for it', () => import('./measure.js')],
  config: ['show the settings in force and where each came from', () => import('./config.js')],
  system: ["show or apply the kernel's TCP settings", () => import('./system.js')],
  keygen: ['write a network key or an identity', () => import('./keygen.js')],
  dictionary: ['build a dictionary that shrinks short messages', () => import('./dictionary.js')],
};

const EXAMPLES = `
Example:
  tmw listen 7000 --out inbox                                     on one machine
  tmw send 10.0.0.2:7000 --file map.png --profile narrowband      on the other

"tmw COMMAND --help" describes a command.`;

async function main(args: string[]): Promise<void> {
  const { version } = createRequire(import.meta.url)('tactical-middleware/package.json') as { version: string };
  const program = new Command('tmw')
    .description('Gets data across slow, lossy, interrupted links.')
    .version(version)
    .enablePositionalOptions()
    .addHelpText('after', EXAMPLES)
    .configureOutput({ outputError: () => {} })
    .exitOverride();

  // Only the command that was asked for is loaded, so that help and mistakes answer at once.
  const wanted = args[0] === 'help' ? args[1] : args[0];
  for (const [name, [summary, load]] of Object.entries(COMMANDS)) {
    const command = program.command(name).summary(summary);
    if (name !== wanted) continue;
    const { redirectEcho } = await import('../config/echo.js');
    redirectEcho((await import('./shared/terminal.js')).note);
    (await load()).define(command);
    (await import('./shared/flags.js')).refuseRepeats(command);
  }
  await program.parseAsync(args, { from: 'user' });
}

let reported = false;

/** Prints the first failure as one line and sets the exit code. `TMW_DEBUG=1` adds the stack. */
async function reportFailure(error: unknown): Promise<void> {
  if (reported) return;
  reported = true;
  if (isClosedOutput(error)) return;
  if (error instanceof CommanderError && (error.exitCode === 0 || error.code === 'commander.help')) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
    return;
  }
  const { note, showStatus } = await import('./shared/terminal.js');
  const aborted = error instanceof Error && error.name === 'AbortError';
  const usage = error instanceof CommanderError || error instanceof UsageError;
  showStatus('');
  note(`tmw: ${aborted && signalExitCode() ? 'interrupted' : describeError(error).replace(/^error: /, '')}`);
  if (process.env.TMW_DEBUG) console.error(error);
  process.exitCode = signalExitCode() ?? (usage ? 2 : 1);
  // Whatever the failed command left open must not keep the process alive.
  setTimeout(() => process.exit(), 1000).unref();
}

/** Sees to it that nothing ends in a stack trace. */
function guardProcess(): void {
  process.on('uncaughtException', (error) => void reportFailure(error).then(interrupt));
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    void reportFailure(Object.assign(error, { path: OUTPUT })).then(interrupt);
  });
  process.removeAllListeners('warning');
  process.on(
    'warning',
    ({ message }) => void import('./shared/terminal.js').then(({ note }) => note(`tmw: warning: ${message}`)),
  );
}

outliveHangUps();
guardProcess();
main(process.argv.slice(2)).catch(reportFailure);
