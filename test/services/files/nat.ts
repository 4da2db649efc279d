import type { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';

/** Puts a host's UDP behind a NAT. The function that it returns gives each of its sockets a new outside port. */
export function natFor(network: MemoryNetwork, host: string): () => void {
  let shift = 0;
  const translated = new WeakSet<object>();
  const inside = new Map<number, number>();
  network.intercept(({ protocol, from, to, data }) => {
    if (protocol !== 'udp' || shift === 0 || translated.has(from)) return undefined;
    const packet = { from: [...from] as [string, number], to, data };
    if (from[0] === host) {
      packet.from[1] = 1024 + ((from[1] + shift) % 20_000);
      inside.set(packet.from[1], from[1]);
    } else if (to[0] !== host) return undefined;
    else if (inside.has(to[1])) packet.to = [host, inside.get(to[1])!];
    else return 'drop';
    translated.add(packet.from);
    network.inject(packet);
    return 'drop';
  }, 'arrived');
  return () => {
    shift += 1000;
    inside.clear();
  };
}
