import { Subject, VirtualTimeScheduler } from 'rxjs';
import { seededRandom } from '../../../operators/core/random.js';
import { decrypt, encrypt, generateIdentity, NoiseKeyring } from '../../../operators/security/index.js';

export const [A, B, C, X] = [1, 2, 3, 9].map((host) => [`10.0.0.${host}`, 7000] as const);
export const [alpha, bravo, charlie] = [generateIdentity(), generateIdentity(), generateIdentity()];
export const MINUTE = 60_000;

/** Nodes made of the two operators, on a link with 100 ms of delay. */
export function world() {
  const scheduler = new VirtualTimeScheduler();
  const nodes = new Map<string, Subject<unknown>>();
  const wire: { data: Buffer; from; to }[] = [];
  const link = { up: true, delay: 100 };
  const inject = (data, from, to) => nodes.get(to[0])?.next({ data, address: from });
  const add = (address, identity, peers, options = {}) => {
    const [outgoing, incoming] = [new Subject(), new Subject()];
    const [received, rejected]: string[][] = [[], []];
    const onReject = ({ reason }) => rejected.push(reason);
    const ring = new NoiseKeyring({ identity, peers, scheduler, random: seededRandom(1), onReject, ...options });
    outgoing.pipe(encrypt(ring)).subscribe(({ data, address: to }) => {
      wire.push({ data, from: address, to });
      if (link.up) scheduler.schedule(() => inject(data, address, to), link.delay);
    });
    incoming.pipe(decrypt(ring)).subscribe(({ data }) => received.push(data.toString()));
    nodes.set(address[0], incoming);
    return { ring, received, rejected, send: (text, to) => outgoing.next({ data: Buffer.from(text), address: to }) };
  };
  const run = (ms: number) => {
    scheduler.schedule(() => {}, ms);
    scheduler.maxFrames = scheduler.frame + ms;
    scheduler.flush();
  };
  const pair = (options = {}) => [
    add(A, alpha, [{ publicKey: bravo.publicKey, address: B }], options),
    add(B, bravo, [{ publicKey: alpha.publicKey }], options),
  ];
  return {
    scheduler,
    wire,
    link,
    inject,
    add,
    run,
    pair,
    initiations: () => wire.filter(({ data }) => data[0] === 0xc2),
  };
}
