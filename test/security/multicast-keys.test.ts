import { Subject, VirtualTimeScheduler } from 'rxjs';
import { expect, test } from 'vitest';
import { SteadyClock } from '../../operators/core/steady-clock.js';
import { nodeCipher } from '../../operators/security/cipher.js';
import { decrypt, encrypt, NetworkKeyring, NoiseKeyring } from '../../operators/security/index.js';
import { RejectionLog } from '../../src/security/rejection-log.js';
import { SenderKeyring } from '../../src/security/sender-keyring.js';
import { SplitKeyring } from '../../src/security/split-keyring.js';
import { at, key, listing, MINUTE } from './nodes.js';

const GROUP = ['239.1.2.3', 7100] as const;
const [GROUP_PACKET, MESSAGE_PACKET] = [0xb8, 0x80];
const GRANT_SIZE = 60;

/** Two keyrings on a link that loses what `lost` says. `heard` has the first byte of each packet that the second opens. */
function pair(wrap = (sessions, host) => new SenderKeyring(sessions, host)) {
  const clock = new VirtualTimeScheduler();
  const scheduler = new SteadyClock(clock);
  const state = { lost: () => false, grants: 0, heard: [] as number[] };
  const nodes = [0, 1].map((index) => {
    const onSession = (publicKey) => ring.offerTo?.(publicKey);
    const sessions = new NoiseKeyring({
      ...listing(index, [1 - index]),
      scheduler,
      onSession,
      rekeyAfter: 60 * MINUTE,
    });
    const ring = wrap(sessions, { scheduler, random: () => 0, cipher: nodeCipher, retryAfter: 2000, onReject() {} });
    const [outgoing, incoming] = [new Subject(), new Subject()];
    outgoing.pipe(encrypt(ring)).subscribe(({ data }) => {
      state.grants += Number(data.length === GRANT_SIZE);
      if (!state.lost(data)) clock.schedule(() => nodes[1 - index].incoming.next({ data, address: at(index) }), 10);
    });
    incoming.pipe(decrypt(ring)).subscribe(({ data }) => state.heard.push(data[0]));
    return { sessions, ring, outgoing, incoming };
  });
  const run = (time: number) => {
    clock.schedule(() => {}, time);
    clock.maxFrames = clock.frame + time;
    clock.flush();
  };
  const multicast = (kind: number, wait = 1000) => {
    nodes[0].outgoing.next({ data: Buffer.of(kind), address: GROUP });
    run(wait);
  };
  return { state, multicast, hearer: nodes[1] };
}

test.each([
  ["a sender's key", undefined],
  ['a network key beside identities', (sessions) => new SplitKeyring(sessions, new NetworkKeyring({ key }))],
])('%s carries group packets only, so its holders cannot pass for a peer', (_, wrap) => {
  const { state, multicast } = pair(wrap);
  multicast(GROUP_PACKET);
  state.heard = [];
  for (const kind of [MESSAGE_PACKET, GROUP_PACKET]) multicast(kind);
  expect(state.heard).toEqual([GROUP_PACKET]);
});

test("a removed peer's multicast is not heard", () => {
  const { state, multicast, hearer } = pair();
  for (let count = 0; count < 2; count++) multicast(GROUP_PACKET);
  hearer.sessions.setPeers([]);
  hearer.ring.revoke();
  multicast(GROUP_PACKET);
  expect(state.heard).toEqual([GROUP_PACKET]);
});

test('a grant is repeated at doubling intervals until its receipt', () => {
  const { state, multicast } = pair();
  state.lost = (data) => data.length === GRANT_SIZE;
  multicast(GROUP_PACKET, 29_000);
  expect(state.grants).toBe(4);
  state.lost = () => false;
  multicast(GROUP_PACKET, MINUTE);
  const { grants } = state;
  for (let minute = 0; minute < 10; minute++) multicast(GROUP_PACKET, MINUTE);
  expect([state.grants, state.heard.length]).toEqual([grants, 10]);
});

test('a peer that was away while a key was given out has it as soon as it is heard again', () => {
  const { state, multicast, hearer } = pair();
  const speak = () => hearer.outgoing.next({ data: Buffer.of(MESSAGE_PACKET), address: at(0) });
  speak();
  multicast(GROUP_PACKET, 15);
  state.lost = (data) => data.length === GRANT_SIZE || data[0] === 0xc2;
  for (let minute = 0; minute < 3; minute++) multicast(GROUP_PACKET, MINUTE);
  state.lost = (data) => data[0] === 0xc2;
  state.heard = [];
  speak();
  for (let count = 0; count < 2; count++) multicast(GROUP_PACKET);
  expect(state.heard).toEqual([MESSAGE_PACKET, GROUP_PACKET]);
});

test('a report of rejected packets counts those since the last', () => {
  const [clock, counts] = [{ time: 0, now: () => clock.time }, []];
  const log = new RejectionLog(clock, ({ count }) => counts.push(count));
  for (clock.time of [0, 1, 9999, 10_000, 20_000]) log.add({ reason: 'unauthentic', address: at(0) });
  expect(counts).toEqual([1, 3, 1]);
});
