import { describe, inject, test } from 'vitest';

/** What the soak asks of the tests. `npm test` provides none. */
export interface Plan {
  first: number;
  count: number;
  /** Text that the name of a test must hold. The name begins with its file. */
  only: string;
}

declare module 'vitest' {
  interface ProvidedContext {
    soak?: Plan;
  }
  interface TaskMeta {
    /** Of a test that runs one seed. */
    seed?: number;
    /** Of a test that checks properties: how many seeds the soak has run, and why some failed. */
    properties?: { runs: number; failures: { seed: number; message: string }[] };
  }
}

export const seedsFrom = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index);

/** A test that must pass whatever its seed. `npm test` runs it with the seeds of `slice`, and the soak with its own. */
export function seededTest(name: string, slice: number[], body: (seed: number) => unknown): void {
  const plan = inject('soak');
  describe(name, () => {
    for (const seed of plan ? seedsFrom(plan.first, plan.count) : slice) {
      test(`seed ${seed}`, { meta: { seed } }, async () => void (await body(seed)));
    }
  });
}
