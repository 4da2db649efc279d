import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { startVitest, type Reporter, type TestCase } from 'vitest/node';
import type { Plan } from './seeds.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
/** Vitest keeps every result, so a long soak starts it anew after so many seeds. */
const SEEDS_PER_ROUND = 1000;
const LINES_PER_ERROR = 12;
/** Only a guard against a hang. A property runs all the seeds of a round as one test. */
const TIMEOUT = 900_000;

const quoted = (text: string) => `'${text.replaceAll("'", "'\\''")}'`;
const textOf = (error) => error.stack ?? error.message ?? String(error);

/** Prints each failure as it happens, and keeps the commands that repeat them. */
class Tally implements Reporter {
  runs = 0;
  failures = 0;
  readonly repeats = new Set<string>();

  onTestCaseResult(test: TestCase) {
    const { state, errors = [] } = test.result();
    if (state === 'skipped') return;
    const { seed, properties } = test.meta();
    const name = `${test.module.relativeModuleId} > ${test.fullName}`;
    this.runs += properties?.runs ?? (seed === undefined ? 0 : 1);
    for (const failure of properties?.failures ?? []) this.#fail(`${name} > seed ${failure.seed}`, failure.message);
    if (state === 'failed') this.#fail(name, errors.map(textOf).join('\n'));
  }

  onTestRunEnd(modules, unhandled) {
    for (const module of modules) {
      const errors = [module, ...module.children.allSuites()].flatMap((suite) => suite.errors());
      for (const error of errors) this.#fail(module.relativeModuleId, textOf(error));
    }
    // Of an error that nobody caught, vitest knows the file and the last part of the test's name.
    for (const error of unhandled) {
      const file = modules.find(({ moduleId }) => moduleId === error.VITEST_TEST_PATH)?.relativeModuleId;
      this.#fail(`${file ?? 'vitest'} > ${error.VITEST_TEST_NAME ?? 'outside any test'}`, textOf(error));
    }
  }

  #fail(name: string, message: string) {
    this.failures++;
    const lines = message.trim().split('\n').slice(0, LINES_PER_ERROR);
    const [, only, seed] = /^(.*) > seed (\d+)$/s.exec(name) ?? [];
    if (only) {
      const repeat = `npm run test:soak -- --count 1 --seed ${seed} --only ${quoted(only)}`;
      this.repeats.add(repeat);
      lines.push(`To repeat it: ${repeat}`);
    }
    console.log(`FAILED ${name}\n${lines.map((line) => `  ${line}\n`).join('')}`);
  }
}

/** Runs the seeded tests of these files, to the end whatever fails. Resolves with the exit code. */
export async function soak(files: string[], { first, count, only }: Plan): Promise<number> {
  const tally = new Tally();
  for (let done = 0; done < count; done += SEEDS_PER_ROUND) {
    const round = { first: first + done, count: Math.min(SEEDS_PER_ROUND, count - done), only };
    console.log(`Running seeds ${round.first} to ${round.first + round.count - 1}`);
    const vitest = await startVitest('test', [], {
      config: false,
      root: ROOT,
      watch: false,
      include: files,
      globalSetup: 'test/support/quick-package.ts',
      setupFiles: 'test/soak/setup.ts',
      provide: { soak: round },
      reporters: [tally],
      maxWorkers: availableParallelism(),
      testTimeout: TIMEOUT,
      execArgv: ['--no-warnings'],
      cache: false,
    });
    await vitest.close();
    if (tally.runs + tally.failures === 0) {
      console.error(`No seeded test has ${JSON.stringify(only)} in its file or name.`);
      return 2;
    }
  }
  console.log([`${tally.runs} runs, ${tally.failures} failed`, ...tally.repeats].join('\n'));
  return tally.failures > 0 ? 1 : 0;
}
