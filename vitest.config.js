import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { testFilesWith } from './test/support/test-files.js';

/** Signs that a file replaces a module or a global, or watches what a process does only once, or weighs its memory. */
const NEEDS_OWN_PROCESS =
  /vi\.(mock|doMock|stub|useFakeTimers|spyOn\((process|console))|process\.(on|once|memoryUsage)\(|configureGlobal|expose-gc|@own-process/;
const isolated = testFilesWith(NEEDS_OWN_PROCESS);

const startPrograms = testFilesWith(/node:child_process|rootTest|\b(tmw|waiting)\(/);

/** Files that start programs take longest and mostly wait, so that one left for last would keep the cores idle. */
class ProgramsFirst extends BaseSequencer {
  async sort(files) {
    // The files of a project stay together, since a shared process ends when the next file is not for it.
    const rank = ({ project, moduleId }) =>
      project.name === 'alone' ? 0 : startPrograms.some((path) => moduleId.endsWith(path)) ? 1 : 2;
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

// No test checks a certificate, and with this set every program that one starts would first parse all of Node's.
delete process.env.NODE_EXTRA_CA_CERTS;

const project = (test) => ({
  test: {
    // Only a guard against a hang: no test asserts on how long it takes.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    ...test,
  },
});

export default defineConfig({
  test: {
    globalSetup: 'test/support/quick-package.ts',
    // One more than the cores, since many tests wait for a program or a timer.
    maxWorkers: Math.min(availableParallelism() + 1, 12),
    sequence: { sequencer: ProgramsFirst },
    projects: [
      project({ name: 'alone', include: isolated }),
      // Loading and warming up the source costs more than most files' tests, so these files share their processes.
      project({ name: 'shared', include: ['test/**/*.test.ts'], exclude: isolated, isolate: false }),
    ],
  },
});
