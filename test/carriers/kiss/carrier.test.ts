import { Duplex } from 'node:stream';
import { firstValueFrom, lastValueFrom, skip, toArray } from 'rxjs';
import { expect, test } from 'vitest';
import { uiHeader } from '../../../operators/kiss/ax25.js';
import { encodeKiss } from '../../../operators/kiss/framing.js';
import { encodeStationFrame } from '../../../operators/kiss/station-frame.js';
import { DatagramSocket, generateKey, KissCarrier, MessageSocket, ModemError } from '../../../src/index.js';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { kissAir, openPort } from './air.js';

const collect = <T>(source: { subscribe(next: (value: T) => void): unknown }, all: T[] = []) => (
  source.subscribe((value) => all.push(value)),
  all
);
const frameFor = (to: [number, number], from = 7) =>
  encodeStationFrame({ from: [from, 50_000], to, data: Buffer.from('bridge is out') });

test('sockets take the rate, the key-up and the largest frame from it', async () => {
  const { station } = kissAir({ rate: 9600, keyUp: 250 });
  const [plain, amateur] = [await station(1), await station(2, { callsign: 'n0call-7' })];
  expect(plain.link).toEqual({ rate: 9600, keyUp: 250, mtu: 2000 });
  expect([amateur.callsign, amateur.link.mtu, amateur.addressing.overhead]).toEqual(['N0CALL-7', 272, 22]);
  await using socket = await DatagramSocket.open({ carrier: amateur });
  expect([socket.mtu, socket.stats.carrier, socket.address[0]]).toEqual([272, 'kiss', '2']);
});

test('delivers only whole frames for its own ports, among noise and the frames of others', async () => {
  const { network, station } = kissAir();
  const radio = await station(12);
  const [packets, events] = [collect((await openPort(radio, 7000)).packets$), collect(radio.events$)];
  const data = (bytes: Buffer, type = 0) => encodeKiss({ type, data: bytes });
  const good = data(frameFor([12, 7000]));
  const harms: [Buffer, string][] = [
    [data(Buffer.concat([uiHeader('APRS', 'N0CALL'), Buffer.from('!4903.50N/07201.75W-')])), 'foreign'],
    [data(frameFor([12, 7000]), 0x10), 'foreign'],
    [data(frameFor([12, 7000]), 0x06), 'foreign'],
    [data(frameFor([13, 7000])), 'unclaimed'],
    [data(frameFor([12, 7001])), 'unclaimed'],
    [data(frameFor([255, 7000], 12)), 'same-station'],
    [good.subarray(0, -3), 'unclaimed'],
    [Buffer.concat([good.subarray(0, 12), good.subarray(1)]), 'unclaimed'],
    [Buffer.from([0xc0, 0, 0xdb, 1]), 'bad-escape'],
    [Buffer.alloc(100_000), 'too-long'],
  ];
  for (const [bytes] of harms) radio.modem.say(Buffer.concat([bytes, good]));
  await network.run(() => network.sleep(1));
  expect(events).toEqual(harms.map(([, reason]) => ({ type: 'discard', reason })));
  expect(radio.stats).toMatchObject({ framesReceived: 10, bytesReceived: 190, framesIgnored: 8, lineErrors: 2 });

  radio.modem.say(Buffer.concat([seededBytes(65_000), good]));
  await network.run(() => network.sleep(1));
  expect(packets).toEqual(Array(11).fill({ data: Buffer.from('bridge is out'), address: ['7', 50_000] }));
});

test('a transfer outlasts a modem that is unplugged and returns, at either end', async () => {
  const { network, station } = kissAir({ rate: 9600, loss: 0.05 });
  await network.run(async () => {
    const [radios, key, data] = [[await station(1), await station(2)], generateKey(), seededBytes(20_000)];
    const [a, b] = await Promise.all(radios.map((carrier) => MessageSocket.open({ carrier, key })));
    const sent = a.send(data, b.address);
    for (const radio of radios) {
      const events = collect(radio.events$);
      await network.sleep(4000);
      radio.modem.unplug();
      await network.sleep(30_000);
      expect(radio.stats).toMatchObject({ connected: false, disconnects: 1 });
      radio.modem.plug();
      await network.sleep(600);
      expect(events).toMatchObject([{ type: 'disconnected', error: { code: 'ENETDOWN' } }, { type: 'reconnected' }]);
    }
    await sent;
    expect((await b.receive()).data.equals(data)).toBe(true);
    await Promise.all([a.close(), b.close()]);
    await Promise.all(radios.map((radio) => radio.close()));
    await network.sleep(10_000);
  });
  expect(network.pending).toBe(0);
});

test('a datagram that the modem never got is not reported as sent', async () => {
  const { network, station } = kissAir();
  await network.run(async () => {
    const radio = await station(1);
    await using socket = await DatagramSocket.open({ carrier: radio, rate: 1e6 });
    const queued = failureOf(socket.send(seededBytes(5000), ['2', 5005]));
    await network.sleep(1000);
    radio.modem.unplug();
    for (const error of [await queued, await failureOf(socket.send('late', ['2', 5005]))]) {
      expect([error instanceof ModemError, error.code, network.now()]).toEqual([true, 'ENETDOWN', 1000]);
    }
    await radio.close();
  });
});

test('a line that takes nothing collects a bounded number of frames, and does not hold up closing', async () => {
  const { network, station } = kissAir({ rate: 1e6 });
  await network.run(async () => {
    const line = new Duplex({ read() {}, write() {} });
    const radio = await station(1, { line: () => line });
    const [port, outcomes] = [await openPort(radio, 0), []];
    for (let count = 0; count < 100; count++) {
      port.send({ data: Buffer.alloc(100), address: ['2', 1] }, (error) => outcomes.push(error));
    }
    await network.sleep(60_000);
    expect([radio.stats.queuedPackets, outcomes]).toEqual([36, []]);
    await radio.close();
    expect(outcomes.map(({ code }) => code)).toEqual(Array(100).fill('ERR_SOCKET_CLOSED'));
    expect(line.destroyed).toBe(true);
  });
});

test("sets the modem's TXDELAY only when told to, and again when it returns", async () => {
  const { network, station } = kissAir();
  const [untold, told] = [await station(1), await station(2, { txDelay: 245, keyUp: undefined, modemPort: 1 })];
  told.modem.unplug();
  told.modem.plug();
  await network.run(() => network.sleep(1000));
  (await openPort(told, 0)).send({ data: Buffer.alloc(1), address: ['1', 1] });
  const txDelay = { type: 0x11, data: Buffer.from([25]) };
  expect([untold.modem.given, told.link.keyUp]).toEqual([[], 245]);
  expect(told.modem.given).toMatchObject([txDelay, txDelay, { type: 0x10 }]);
});

test('a group sends each packet once for all, to stations with a callsign and without', async () => {
  const { network, station, stats } = kissAir({ rate: 9600, senseDelay: 0 });
  await network.run(async () => {
    const radios = [await station(1), await station(2), await station(3, { callsign: 'N0CALL' }), await station(4)];
    const sockets = await Promise.all(radios.map((carrier) => MessageSocket.open({ carrier })));
    const groups = await Promise.all(sockets.map((socket) => socket.join('net', { multicast: ['all', 7100] })));
    while (groups[0].members.length < 3) await firstValueFrom(groups[0].members$.pipe(skip(1)));
    const data = seededBytes(10_000);
    expect((await groups[0].send(data)).delivered).toHaveLength(3);
    for (const group of groups.slice(1)) expect((await group.receive()).data.equals(data)).toBe(true);
    expect(stats.bytes).toBeLessThan(15_000);
    await Promise.all(radios.map((radio) => radio.close()));
  });
});

test('a datagram for all reaches every station, and one for its own stays off the air', async () => {
  const { network, station, stats } = kissAir();
  await network.run(async () => {
    const radios = [await station(1), await station(2), await station(3)];
    const sender = await DatagramSocket.open({ carrier: radios[0] });
    const all = await Promise.all(radios.map((carrier) => DatagramSocket.open({ carrier, bind: ['', 5005] })));
    await sender.send('own', ['001', 5005]);
    expect([`${(await all[0].receive()).data}`, stats.packets]).toEqual(['own', 0]);
    await sender.send('', ['ALL', 5005]);
    for (const socket of all) expect(await socket.receive()).toMatchObject({ address: sender.address });
    for (const host of ['0', '255', '10.0.0.1']) {
      await expect(sender.send('', [host, 5005])).rejects.toThrow('is not a station from 1 to 254, or all');
    }
    await expect(DatagramSocket.open({ carrier: radios[0], bind: ['2', 1] })).rejects.toThrow("'', '1' or 'all'");
  });
});

test('a message for all is not acknowledged by the socket that sent it', async () => {
  const { network, station } = kissAir();
  await network.run(async () => {
    const socket = await MessageSocket.open({ carrier: await station(1), bind: ['', 7000], deadline: 60_000 });
    await expect(socket.send('anyone?', ['all', 7000])).rejects.toThrow('did not answer');
  });
});

test("frames of a modem's other radio are no company on this channel", async () => {
  const { network } = kissAir();
  await network.run(async () => {
    const line = new Duplex({ read() {}, write: (_, __, done) => done() });
    const radio = await KissCarrier.open({ line: () => line, station: 1, scheduler: network.scheduler });
    for (const type of [0x10, 0x10, 0x00]) line.push(encodeKiss({ type, data: uiHeader('APRS', 'N0CALL') }));
    await network.sleep(1);
    expect([radio.stats.framesIgnored, radio.modem.overheard()]).toEqual([3, 1]);
  });
});

test.each(['close', 'signal'])('%s ends its sockets, its events and its search for the modem', async (way) => {
  const { network, station } = kissAir();
  await network.run(async () => {
    const controller = new AbortController();
    const radio = await station(1, { signal: controller.signal });
    const socket = await MessageSocket.open({ carrier: radio });
    const waits = [failureOf(socket.send('lost', ['2', 7000])), failureOf(socket.receive())];
    const events = lastValueFrom(radio.events$.pipe(toArray()));
    radio.modem.unplug();
    await network.sleep(100);
    await (way === 'close' ? Promise.all([radio.close(), radio.close()]) : controller.abort());
    for (const wait of waits) expect((await wait).code).toMatch(/ERR_SOCKET_CLOSED|ABORT_ERR/);
    expect(await events).toHaveLength(1);
    await expect(MessageSocket.open({ carrier: radio })).rejects.toThrow('the KISS carrier is closed');
    await network.sleep(2000);
  });
  expect(network.pending).toBe(0);
});

test('an abort ends the opening at once, and the line that comes later is closed', async () => {
  const [controller, line] = [new AbortController(), new Duplex({ read() {} })];
  let arrive: (line: Duplex) => void;
  const late = () => new Promise<Duplex>((resolve) => (arrive = resolve));
  const opening = KissCarrier.open({ line: late, station: 1, signal: controller.signal });
  controller.abort();
  await expect(opening).rejects.toMatchObject({ code: 'ABORT_ERR' });
  arrive(line);
  await new Promise((resolve) => line.on('close', resolve));
});

test.each([
  [{ station: undefined }, 'station must be an integer from 1 to 254, not undefined'],
  [{ station: 255 }, 'station must be an integer from 1 to 254'],
  [{ callSign: 'N0CALL' }, 'unknown option callSign: did you mean callsign?'],
  [{ key: 'secret' }, 'unknown option key'],
  [{ callsign: 'N0CALL/P' }, 'callsign must be up to 6 letters and digits'],
  [{ rate: '9600' }, 'rate must be a number'],
  [{ mtu: 2001 }, 'mtu must be an integer from 64 to 2000'],
  [{ txDelay: 3000 }, 'txDelay must be a number from 0 to 2550'],
  [{ modemPort: 16 }, 'modemPort must be an integer from 0 to 15'],
  [{ scheduler: 'async' }, 'scheduler must be an RxJS scheduler'],
  [{ random: 7 }, 'random must be a function'],
  [{ baudRate: 9600 }, 'baudRate must be left out without a device'],
  [{ line: undefined }, 'give one of device, tcp and line'],
  [{ device: 'COM3' }, 'give one of device, tcp and line'],
  [{ line: undefined, tcp: 'localhost:8001' }, 'tcp must be [host, port]'],
  [{ line: () => ({}) }, 'what line gives must be a Duplex'],
])('refuses %o', async (options, message) => {
  const error = await failureOf(kissAir().station(1, options as object));
  expect([error.code, error.message]).toEqual(['ERR_INVALID_ARGUMENT', expect.stringContaining(message)]);
});
