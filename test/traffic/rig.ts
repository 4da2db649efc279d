import { expect } from 'vitest';
import { MemoryNetwork } from '../../src/emulation/memory/memory-network.js';
import { Controller } from '../../src/traffic/controller/controller.js';
import { parsePatterns } from '../../src/traffic/patterns/pattern-file.js';
import { Worker } from '../../src/traffic/worker/worker.js';

export const CONTROLLER = ['10.0.0.2', 5001] as const;

export const fileOf = (...workers: object[]) => parsePatterns(JSON.stringify({ workers }), 'patterns.json');

/** A worker's host and a controller's, joined in virtual time by one link, or given `keyUp` by a radio channel. */
export function rig(linkOptions = {}, seed = 1) {
  const network = new MemoryNetwork({ seed });
  const [near, far] = [network.host('10.0.0.1'), network.host(CONTROLLER[0])];
  const link =
    'keyUp' in linkOptions ? network.channel([near, far], linkOptions) : network.link(near, far, linkOptions);

  /** Runs `work` while a controller listens. */
  const serve = <T>(work: (controller: Controller) => Promise<T>, options = {}) =>
    network.run(async () => {
      const controller = await Controller.listen({ socket: { carrier: far }, ...options });
      const result = await work(controller);
      await controller.close();
      return result;
    });

  const worker = (entries: object[], { socket = {}, ...options }: Record<string, unknown> & { socket?: object } = {}) =>
    new Worker(fileOf(...entries).patterns, {
      to: CONTROLLER,
      seed: 1,
      socket: { carrier: near, ...socket },
      ...options,
    });

  /** The worker's report on each pattern, after checking that the controller's says the same. */
  const run = (entries: object[], options = {}) =>
    serve(async (controller) => {
      const { workers } = await worker(entries, options).run();
      for (const mine of workers) {
        const theirs = controller.service.report().workers.find(({ name }) => name === mine.name);
        expect({ ...theirs, peer: mine.peer, start: mine.start, timeline: mine.timeline }).toEqual(mine);
      }
      return workers;
    });

  return { network, near, far, link, serve, worker, run };
}
