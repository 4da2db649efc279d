import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Only a guard against a hang: no test asserts on how long it takes.
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
