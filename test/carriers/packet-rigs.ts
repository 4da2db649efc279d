import { networkInterfaces } from 'node:os';
import { describe, onTestFinished, test, type TestContext } from 'vitest';
import type { Carrier } from '../../src/carriers/carrier.js';
import { MemoryNetwork } from '../../src/emulation/memory/memory-network.js';
import { selectCarrier } from '../../src/carriers/select.js';

const hasIpv6 = Object.values(networkInterfaces()).some((all) => all.some(({ address }) => address === '::1'));

export interface Rig {
  carrier: Carrier;
  /** Closes it when the test ends. */
  keep<T extends { close(): Promise<void> }>(opening: Promise<T>): Promise<T>;
  needIpv6(): void;
}

export type ContractTest = (name: string, body: (rig: Rig) => Promise<void>) => void;

/** Declares the same tests for each carrier. They use loopback, which the in-memory host has too. */
export function onEveryCarrier(declare: (it: ContractTest) => void): void {
  describe.each(['linux', 'portable', 'memory'] as const)('on the %s carrier', (name) => {
    declare((title, body) =>
      test(title, async (context: TestContext) => {
        const network = name === 'memory' ? new MemoryNetwork({ seed: 1 }) : undefined;
        const carrier = network?.host('10.0.0.1') ?? selectCarrier(name as 'linux' | 'portable');
        context.skip(carrier.name !== name, 'needs 64-bit Linux and koffi');
        const rig: Rig = {
          carrier,
          async keep(opening) {
            const opened = await opening;
            if (!network) onTestFinished(() => opened.close());
            return opened;
          },
          needIpv6: () => context.skip(!network && !hasIpv6, 'needs IPv6 on loopback'),
        };
        await (network ? network.run(() => body(rig)) : body(rig));
      }),
    );
  });
}
