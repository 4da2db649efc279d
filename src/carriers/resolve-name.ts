import { lookup } from 'node:dns/promises';
import { findInHostsFile } from './hosts-file.js';
import { canonicalIp } from './ip.js';

/** Milliseconds after which a lookup may be standing behind others. */
const PROMPT = 50;

/** One lookup serves all who ask for a name meanwhile, so a dead name takes one of Node's threads and no more. */
const underWay = new Map<string, Promise<string[]>>();

/**
 * Every IP address of `host`, by the system's resolver. Node runs only two lookups at a time, and a dead name server
 * keeps each for many seconds. So if no answer comes promptly, a name that needs no server is answered from the hosts
 * file.
 */
export async function resolveName(host: string): Promise<string[]> {
  const literal = canonicalIp(host);
  if (literal !== undefined) return [literal];
  return [...(await (underWay.get(host) ?? lookUp(host)))];
}

function lookUp(host: string): Promise<string[]> {
  const answer = new Promise<string[]>((resolve, reject) => {
    const asked = lookup(host, { all: true });
    const timer = setTimeout(() => void findInHostsFile(host).then((ips) => ips.length > 0 && resolve(ips)), PROMPT);
    asked
      .finally(() => {
        clearTimeout(timer);
        underWay.delete(host);
      })
      .then((found) => resolve(found.map(({ address }) => address)), reject);
  });
  underWay.set(host, answer);
  return answer;
}
