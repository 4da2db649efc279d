import { Duplex } from 'node:stream';
import { seededRandom } from '../../../operators/core/random.js';
import { encodeKiss, KISS_DATA, KissDecoder, type KissFrame } from '../../../operators/kiss/framing.js';
import { ClockedRadio } from '../../../operators/link/clocked-radio.js';
import { RadioModel } from '../../../operators/link/radio-model.js';
import type { RadioOptions } from '../../../operators/link/radio-settings.js';
import { KissCarrier, MemoryNetwork, type KissCarrierOptions } from '../../../src/index.js';

/** KISS modems on one half-duplex channel, in virtual time. */
export function kissAir(options: RadioOptions = {}, seed = 1) {
  const { rate = 1200, keyUp = 300 } = options;
  const network = new MemoryNetwork({ seed });
  const model = new RadioModel({ ...options, rate, keyUp }, seededRandom(seed), 0);
  const radio = new ClockedRadio(model, network.scheduler);
  const lines = new Map<string, Duplex>();

  function modem(name: string) {
    model.add(name);
    let isPlugged = true;
    /** Every frame that its host has written. */
    const given: KissFrame[] = [];
    const transmit = ({ type, data }: KissFrame) => {
      given.push({ type, data });
      if (type !== KISS_DATA || data.length < 15) return;
      const arrive = (to: string, at: number) =>
        network.scheduler.schedule(() => lines.get(to)?.push(encodeKiss({ type, data })), at - network.now());
      radio.offer(name, { size: data.length, tos: 0, isFor: () => true, arrive });
    };
    return {
      given,
      line() {
        if (!isPlugged) throw Object.assign(new Error('there is no such device'), { code: 'ENOENT' });
        const decoder = new KissDecoder(transmit);
        lines.set(name, new Duplex({ read() {}, write: (chunk, _, done) => (decoder.push(chunk), done()) }));
        return lines.get(name);
      },
      /** Bytes on the line to its host. */
      say: (bytes: Buffer) => void lines.get(name).push(bytes),
      unplug() {
        isPlugged = false;
        lines.get(name).destroy();
        lines.delete(name);
      },
      plug: () => void (isPlugged = true),
    };
  }

  async function station(number: number, more: Partial<KissCarrierOptions> = {}) {
    const own = modem(`${lines.size + 1}`);
    const clock = { scheduler: network.scheduler, random: seededRandom(seed * 1000 + number) };
    const carrier = await KissCarrier.open({ line: own.line, station: number, rate, keyUp, ...clock, ...more });
    return Object.assign(carrier, { modem: own });
  }

  return { network, station, modem, stats: model.stats };
}

export function openPort(radio: KissCarrier, number: number) {
  return radio.openPackets({ bind: ['', number], tos: 0, warn() {} });
}
