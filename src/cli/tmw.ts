#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { guardProcess, reportFailure } from './shared/failure.js';
import { outliveHangUps } from './shared/interruption.js';
import { note } from './shared/terminal.js';

/** Each is the file of that name beside this one, which exports `define(command)`. */
const COMMANDS = {
  send: 'send text, a file or standard input',
  listen: 'receive to standard output or into files',
  chat: 'type to another person',
  link: 'emulate a radio or satellite link',
  controller: 'receive test traffic and report on it',
  worker: 'send test traffic to a controller',
  measure: 'measure a link and print a middleware.ini for it',
  config: 'show the settings in force and where each came from',
  system: "show or apply the kernel's TCP settings",
  keygen: 'write a network key or an identity',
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
  for (const [name, summary] of Object.entries(COMMANDS)) {
    const command = program.command(name).summary(summary);
    if (name !== wanted) continue;
    const { redirectEcho } = await import('../config/echo.js');
    redirectEcho(note);
    const { define } = (await import(`./${name}.js`)) as { define: (command: Command) => void };
    define(command);
    (await import('./shared/flags.js')).refuseRepeats(command);
  }
  await program.parseAsync(args, { from: 'user' });
}

outliveHangUps();
guardProcess();
main(process.argv.slice(2)).catch(reportFailure);
