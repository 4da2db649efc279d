import { testFilesWith } from '../support/test-files.js';
import { planOf, USAGE } from './arguments.js';
import { soak } from './soak.js';

async function main(args: string[]): Promise<number> {
  if (args.includes('--help')) return (console.log(USAGE), 0);
  let plan;
  try {
    plan = planOf(args, process.env);
  } catch (error) {
    console.error(`test:soak: ${error.message}\n\n${USAGE}`);
    return 2;
  }
  const files = testFilesWith(/^import .*(\bseededTest\b|'fast-check')/m);
  // A name that begins with its file, as those that the soak prints do, saves loading the others.
  const named = files.filter((file) => plan.only.startsWith(file));
  return soak(named.length > 0 ? named : files, plan);
}

process.exitCode = await main(process.argv.slice(2));
