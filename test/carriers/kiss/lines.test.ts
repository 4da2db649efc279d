import { once } from 'node:events';
import { rmSync, symlinkSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { ReadStream } from 'node:tty';
import { filter, firstValueFrom, take } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeKiss, KissDecoder } from '../../../operators/kiss/framing.js';
import { decodeStationFrame, encodeStationFrame } from '../../../operators/kiss/station-frame.js';
import { libcUnavailable, native } from '../../../src/carriers/linux/libc.js';
import { KissCarrier, type KissCarrierOptions } from '../../../src/index.js';
import { scratch } from '../../cli/run.js';
import { failureOf } from '../../support/worlds.js';
import { openPort } from './air.js';

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const O_RDWR_NOCTTY_CLOEXEC = 0o2000402;

/** A place where a modem comes and goes. `plug` resolves once it is there, with the promise of its end of the line. */
interface Place {
  where(): Partial<KissCarrierOptions>;
  plug(): Promise<[Promise<Duplex>]>;
  unplug(): void;
}

function serialPort(): Place {
  const [device, { library }] = [join(scratch(), 'ttyUSB0'), native()];
  let master: ReadStream;
  return {
    where: () => ({ device }),
    async plug() {
      const fd = library.func('int posix_openpt(int)')(O_RDWR_NOCTTY_CLOEXEC);
      library.func('int unlockpt(int)')(fd);
      symlinkSync(library.func('const char *ptsname(int)')(fd), device);
      master = new ReadStream(fd).on('error', () => {});
      return [Promise.resolve(master)];
    },
    unplug() {
      rmSync(device, { force: true });
      master.destroy();
    },
  };
}

function tcpPort(): Place {
  const server = createServer((socket) => (client = socket));
  let [port, client]: [number, Socket?] = [0];
  return {
    where: () => ({ tcp: ['localhost', port] }),
    async plug() {
      await once(server.listen(port, '127.0.0.1'), 'listening');
      ({ port } = server.address() as AddressInfo);
      return [once(server, 'connection').then(([socket]) => socket)];
    },
    unplug() {
      server.close();
      client?.destroy();
    },
  };
}

async function open(options: Partial<KissCarrierOptions>) {
  const radio = await KissCarrier.open({ station: 12, rate: 9600, ...options });
  onTestFinished(() => radio.close());
  return radio;
}

const nextFrame = (line: Duplex) =>
  new Promise((resolve) => {
    const decoder = new KissDecoder(({ data }) => resolve(decodeStationFrame(data)));
    line.on('data', (chunk) => decoder.push(chunk));
  });

describe.each([serialPort, tcpPort])('%o', (makePlace) => {
  test('passes every byte both ways, before the modem goes in the middle of a frame and after it returns', async (t) => {
    t.skip(makePlace === serialPort && libcUnavailable() !== undefined, 'needs Linux and koffi, for a pseudo-terminal');
    const place = makePlace();
    onTestFinished(() => place.unplug());
    let [coming] = await place.plug();
    const radio = await open(place.where());
    const port = await openPort(radio, 7000);
    const event = (type: string) => firstValueFrom(radio.events$.pipe(filter((event) => event.type === type)));
    const bytes = encodeKiss({ type: 0, data: encodeStationFrame({ from: [7, 1], to: [12, 7000], data: EVERY_BYTE }) });
    const exchange = async (line: Duplex) => {
      const arriving = Promise.all([firstValueFrom(port.packets$), nextFrame(line)]);
      line.write(bytes);
      port.send({ data: EVERY_BYTE, address: ['7', 1] });
      expect(await arriving).toEqual([
        { data: EVERY_BYTE, address: ['7', 1] },
        { data: EVERY_BYTE, from: [12, 7000], to: [7, 1] },
      ]);
    };
    await exchange(await coming);

    const [gone, back] = [event('disconnected'), event('reconnected')];
    // Between two reads, which is when `serialport` does not notice.
    port.packets$.pipe(take(1)).subscribe(() => place.unplug());
    (await coming).write(Buffer.concat([bytes, bytes.subarray(0, 100)]));
    await gone;
    [coming] = await place.plug();
    await back;
    await exchange(await coming);
    expect(radio.stats).toMatchObject({ connected: true, disconnects: 1, framesReceived: 3, framesIgnored: 0 });
  });
});

test('a serial port that is missing, taken or none is named, with the reason', async (t) => {
  t.skip(libcUnavailable() !== undefined, 'needs Linux and koffi, for a pseudo-terminal');
  const place = serialPort();
  const { device } = place.where();
  const message = `cannot open the modem on ${device}: there is no such device`;
  expect(await failureOf(open({ device }))).toMatchObject({ name: 'ModemError', code: 'ENOENT', message });
  expect((await failureOf(open({ device: join(scratch({ file: '' }), 'file') }))).code).toBe('ENOTTY');

  await place.plug();
  onTestFinished(() => place.unplug());
  const first = await open({ device, baudRate: 9600 });
  expect((await failureOf(open({ device }))).code).toBe('EBUSY');
  await first.close();
  // A line of 9,600 baud cannot feed a radio of 9,600 bit/s.
  expect([first.link.rate, (await open({ device })).link.rate]).toEqual([7680, 9600]);
});

test('closing waits until a modem on TCP has read the last frame', async () => {
  const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const connection = once(server, 'connection');
  const radio = await open({ tcp: ['127.0.0.1', (server.address() as AddressInfo).port] });
  const [[modem], order] = [await connection, []];
  (await openPort(radio, 7000)).send({ data: EVERY_BYTE, address: ['7', 1] });
  void nextFrame(modem).then(() => order.push('read'));
  setTimeout(() => modem.resume(), 50);
  await radio.close();
  expect(order).toEqual(['read']);
});

test('a TCP port that is closed is named', async () => {
  const place = tcpPort();
  await place.plug();
  place.unplug();
  const message = expect.stringMatching(/^cannot open the modem at localhost:\d+: the connection is refused$/);
  expect(await failureOf(open(place.where()))).toMatchObject({ code: 'ECONNREFUSED', message });
});
