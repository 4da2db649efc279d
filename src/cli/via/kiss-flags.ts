import { Option, type Command } from 'commander';
import type { Address } from '../../../operators/core/datagram.js';
import { canonicalCallsign } from '../../../operators/kiss/ax25.js';
import { EVERY_STATION, MAX_STATION } from '../../../operators/kiss/station-frame.js';
import { stationOf } from '../../carriers/kiss/addressing.js';
import { KissCarrier } from '../../carriers/kiss/index.js';
import { BAUD_RATES, MAX_KISS_MTU, MAX_MODEM_PORT, MAX_TX_DELAY } from '../../carriers/kiss/options.js';
import { resolveSettings } from '../../config/settings.js';
import { durationForm, integerForm } from '../../config/units.js';
import { duringOpening } from '../../services/files/index.js';
import { UsageError } from '../shared/failure.js';
import { addressForm, parser, settingsOf, type SettingFlags } from '../shared/flags.js';
import { interruption } from '../shared/interruption.js';
import { note } from '../shared/terminal.js';
import type { GroupFlags } from './group-flags.js';
import { noteRadioEvents } from './kiss-events.js';

export interface KissFlags {
  kiss?: { device: string } | { tcp: Address };
  station?: number;
  callsign?: string;
  baud?: number;
  txDelay?: number;
  modemPort?: number;
}

type Flags = KissFlags & SettingFlags & GroupFlags & { via: string };

const NEED_KISS = {
  station: 'station',
  callsign: 'callsign',
  baud: 'baud',
  txDelay: 'tx-delay',
  modemPort: 'modem-port',
};

const parseModem = parser<KissFlags['kiss']>({
  allowed: 'a serial port, such as /dev/ttyUSB0 or COM3, or HOST:PORT, such as localhost:8001',
  read(text) {
    const tcp = addressForm.read(text);
    if (tcp) return { tcp };
    return /[/\\]/.test(text) || !/^\d*$|:/.test(text) ? { device: text } : undefined;
  },
});

const parseCallsign = parser({
  allowed: 'up to 6 letters and digits, and perhaps an SSID to 15, such as N0CALL-7',
  read: canonicalCallsign,
});

export function addKissFlags(command: Command): Command {
  const add = (flag: string, description: string, parse: (text: string) => unknown): void =>
    void command.addOption(new Option(flag, description).argParser(parse).helpGroup('A radio, in place of IP:'));
  add('--kiss <device>', "a KISS modem's serial port or HOST:PORT; give its --rate (default: 1200)", parseModem);
  add('--station <n>', 'your number, 1 to 254; addresses are then STATION:PORT', parser(integerForm(1, MAX_STATION)));
  add('--callsign <call>', 'send AX.25 frames from this callsign, as amateurs must', parseCallsign);
  add('--baud <speed>', 'of the serial line (default: 9600, or twice --rate)', parser(integerForm(...BAUD_RATES)));
  add('--tx-delay <seconds>', "set the modem's TXDELAY", parser(durationForm(0, MAX_TX_DELAY)));
  add('--modem-port <n>', "which of the modem's radios (default: 0)", parser(integerForm(0, MAX_MODEM_PORT)));
  return command;
}

/** Finds the mistakes that would otherwise show only once the modem is open, or as silence. */
export function checkKissFlags(flags: Flags, { bind, peer }: { bind?: Address; peer?: Address }): void {
  const { kiss, station, via, multicast } = flags;
  if (!kiss) {
    const stray = Object.entries(NEED_KISS).find(([name]) => flags[name as keyof KissFlags] !== undefined);
    if (stray) throw new UsageError(`--${stray[1]} needs --kiss DEVICE`);
    return;
  }
  if (station === undefined) throw new UsageError(`--kiss needs --station, your number from 1 to ${MAX_STATION}`);
  if (via === 'stream') throw new UsageError('--via stream is TCP, which --kiss does not carry: use --via message');
  if (flags.interface) throw new UsageError('--interface is for IP: leave it out with --kiss');
  if (flags.baud && 'tcp' in kiss) throw new UsageError('--baud is for a serial port; for the radio, give --rate');
  if (multicast && stationOf(multicast[0]) !== EVERY_STATION) {
    throw new UsageError(`with --kiss, give --multicast all:${multicast[1]}`);
  }
  if (bind?.[0] && stationOf(bind[0]) !== station) {
    throw new UsageError(`station ${station} cannot listen on ${bind[0]}: give the PORT alone`);
  }
  for (const [host] of [...(peer ? [peer] : []), ...(flags.member ?? [])]) {
    const other = stationOf(host);
    if (other === undefined) throw new UsageError(`with --kiss, an address is STATION:PORT, and ${host} is no station`);
    if (other === EVERY_STATION && via !== 'datagram') {
      throw new UsageError('to reach all, use --via datagram, or --group NAME with --multicast all:PORT');
    }
  }
  if (peer && stationOf(peer[0]) === station) throw new UsageError(`${station} is your own --station: name the other`);
}

/** The radio's rate and key-up may also come from the INI file. */
export async function openRadio(flags: Flags): Promise<KissCarrier> {
  const { kiss, station, callsign, baud: baudRate, txDelay, modemPort } = flags;
  const { rate, keyUp, keyFile, identityFile } = resolveSettings(settingsOf(flags));
  if (callsign && (keyFile || (identityFile && flags.via === 'message'))) {
    note('tmw: warning: this is encrypted, which amateur bands generally do not allow.');
  }
  const mtu = flags.mtu && Math.min(flags.mtu, MAX_KISS_MTU);
  const options = { ...kiss, station: station!, callsign, baudRate, txDelay, modemPort, rate, keyUp, mtu };
  const radio = await duringOpening((signal) => KissCarrier.open({ ...options, signal }), interruption());
  noteRadioEvents(radio);
  return radio;
}
