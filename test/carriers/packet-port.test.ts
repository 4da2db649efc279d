import { firstValueFrom, lastValueFrom, take, toArray } from 'rxjs';
import { expect } from 'vitest';
import type { OutgoingPacket, PacketPort } from '../../src/carriers/packet-port.js';
import { patterned } from '../operators/datagram/support.js';
import { onEveryCarrier, type Rig } from './packet-rigs.js';

const open = ({ carrier, keep }: Rig, host = '127.0.0.1', options = {}) =>
  keep(carrier.openPackets({ bind: [host, 0], tos: 0, warn() {}, ...options }));
const next = (port: PacketPort, count: number) => lastValueFrom(port.packets$.pipe(take(count), toArray()));
const send = (port: PacketPort, packet: OutgoingPacket) => new Promise((resolve) => port.send(packet, resolve));
const hex = (packets) => packets.map(({ data }) => data.toString('hex'));

// What the IP carriers promise beyond contract.test.ts.
onEveryCarrier((it) => {
  for (const host of ['127.0.0.1', '::1']) {
    it(`keeps the boundaries, order and sender of packets of mixed sizes to ${host}`, async (rig) => {
      if (host === '::1') rig.needIpv6();
      const [a, b] = [await open(rig, host), await open(rig, host)];
      const sizes = [484, 484, 47, 484, 0, 0, 1, 1, 2, 1400, 1400, 9000, 65_000, 20, ...Array(70).fill(30), 31];
      const packets = sizes.map((size, n) => ({ data: patterned(size, n), address: b.address }));
      const arriving = next(b, packets.length);
      for (const packet of packets) a.send(packet);
      const arrived = await arriving;
      expect(hex(arrived)).toEqual(hex(packets));
      expect(arrived.map(({ address }) => address)).toEqual(packets.map(() => a.address));
    });
  }

  it("'::' reaches IPv4, and shows its peers there in their plain form", async (rig) => {
    rig.needIpv6();
    const [both, plain] = [await open(rig, '::'), await open(rig)];
    plain.packets$.subscribe((packet) => plain.send(packet));
    const echo = firstValueFrom(both.packets$);
    both.send({ data: Buffer.from('x'), address: plain.address });
    expect((await echo).address).toEqual(plain.address);
  });

  it('asks a fast sender to wait, and then loses nothing to a receiver in the same process', async (rig) => {
    const [a, b] = [await open(rig), await open(rig)];
    const arriving = next(b, 5000);
    let [waits, done] = [0, 0];
    for (let n = 0; n < 5000; n++) {
      if (a.send({ data: Buffer.from(`${n}`), address: b.address }, () => done++)) continue;
      waits++;
      await a.ready();
    }
    expect((await arriving).map(({ data }) => Number(data))).toEqual(Array.from({ length: 5000 }, (_, n) => n));
    expect(done).toBe(5000);
    expect(waits).toBeGreaterThan(0);
  });

  it('a refused packet fails alone, and is reported', async (rig) => {
    const [a, b] = [await open(rig), await open(rig)];
    const [arriving, fault] = [next(b, 2), firstValueFrom(a.errors$)];
    const outcomes = [10, 70_000, 10].map((size) => send(a, { data: Buffer.alloc(size), address: b.address }));
    expect(await Promise.all(outcomes)).toMatchObject([undefined, { code: 'EMSGSIZE' }, undefined]);
    expect(await fault).toMatchObject({ error: { code: 'EMSGSIZE' }, address: b.address });
    expect(await arriving).toHaveLength(2);
  });

  it('a port in use is refused, unless both allow it, and is free once closed', async (rig) => {
    const first = await open(rig);
    await expect(open(rig, '', { bind: first.address })).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await first.close();
    const shared = { bind: first.address, reuseAddress: true };
    expect((await open(rig, '', shared)).address).toEqual((await open(rig, '', shared)).address);
  });

  it('says which TOS it really uses, and warns if that is not the one asked for', async (rig) => {
    const warned = [];
    const port = await open(rig, '127.0.0.1', { tos: 0xb8, warn: ({ setting }) => warned.push(setting) });
    const before = port.tos;
    port.tos = 0x20;
    const expected = rig.carrier.name === 'portable' ? [0, 0, 'tos'] : [0xb8, 0x20, undefined];
    expect([before, port.tos, warned[0]]).toEqual(expected);
  });
});
