import type { Command } from 'commander';
import type { Address } from '../../operators/core/datagram.js';
import { resolveSettings } from '../config/settings.js';
import { durationForm, mtuForm, rateForm } from '../config/units.js';
import { DEFAULT_MTU_CEILING, measureLink } from '../traffic/measure/measure-link.js';
import { measuredIni, protectionLines } from '../traffic/measure/measured-ini.js';
import { addExamples, addSettingFlags, parseAddress, parser, settingsOf, type SettingFlags } from './shared/flags.js';
import { interruption } from './shared/interruption.js';
import { replaceFile } from './shared/replace-file.js';
import { checkReportFlags } from './shared/reports.js';
import { note, writeOut } from './shared/terminal.js';

export function define(command: Command): void {
  command
    .description(
      'Measures the rate, round trip, loss, path MTU and any key-up of the link to a controller, and prints a middleware.ini for it. ' +
        'It uses UDP alone, and fills the link for up to two minutes, or a slow radio channel for up to five.',
    )
    .argument('<host:port>', 'where tmw controller listens', parseAddress)
    .option('--mtu <bytes>', `the largest packet to try (default: ${DEFAULT_MTU_CEILING})`, parser(mtuForm))
    .option('--rate <rate>', 'the highest rate to try: 16000, 16k, 2M', parser(rateForm))
    .option(
      '--timeout <time>',
      'wait this long for a silent controller (default: 15s to start, then 60s)',
      parser(durationForm(1, 86_400_000)),
    )
    .option('--json <file>', 'also write the figures as JSON')
    .action(measure);
  addSettingFlags(command, ['config', 'tos', 'keyFile', 'identityFile', 'peersFile']);
  addExamples(command, 'tmw measure 10.0.0.2:5001 > link.ini');
}

async function measure(controller: Address, flags: SettingFlags & { timeout?: number; json?: string }): Promise<void> {
  checkReportFlags(flags, flags.config);
  const protection = protectionLines(resolveSettings(settingsOf(flags)));
  const link = await measureLink(controller, {
    socket: settingsOf(flags),
    timeout: flags.timeout,
    signal: interruption(),
    onStep: (step) => note(`Measuring the ${step}...`),
  });
  await writeOut(measuredIni(link, controller, protection));
  if (flags.json !== undefined) replaceFile(flags.json, `${JSON.stringify({ version: 1, ...link }, undefined, 2)}\n`);
}
