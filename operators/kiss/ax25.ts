/** Two addresses, the control byte and the protocol byte. */
export const UI_HEADER_SIZE = 16;
/** The most that AX.25 puts behind that header, unless both ends agree on more. */
export const MAX_INFO_SIZE = 256;

const ADDRESS_SIZE = 7;
const CALL_SIZE = 6;
const UI = 0x03;
const NO_LAYER_3 = 0xf0;

/** In an address's last byte, around the SSID. */
const COMMAND = 0x80;
const RESERVED = 0x60;
const SSID = 0x1e;
const LAST_ADDRESS = 0x01;

const CALLSIGN = /^([A-Z\d]{1,6})(?:-(\d|1[0-5]))?$/i;

/** `N0CALL` or `N0CALL-7`, or `undefined` if AX.25 cannot hold the text. */
export function canonicalCallsign(text: string): string | undefined {
  return CALLSIGN.test(text) ? text.toUpperCase().replace(/-0$/, '') : undefined;
}

/** The start of an unnumbered information frame that asks for no digipeater. */
export function uiHeader(to: string, from: string): Buffer {
  return Buffer.from([...addressOf(to, COMMAND), ...addressOf(from, LAST_ADDRESS), UI, NO_LAYER_3]);
}

function addressOf(callsign: string, flags: number): number[] {
  const [call, ssid = 0] = callsign.split('-');
  const letters = [...Buffer.from(call!.padEnd(CALL_SIZE))].map((letter) => letter << 1);
  return [...letters, RESERVED | (Number(ssid) << 1) | flags];
}

/** The callsign in the address at this offset, if there is one. */
function callsignAt(frame: Uint8Array, offset: number): string | undefined {
  const letters = frame.subarray(offset, offset + CALL_SIZE);
  if (frame.length < offset + ADDRESS_SIZE || letters.some((letter) => letter & 1)) return undefined;
  const call = String.fromCharCode(...letters.map((letter) => letter >> 1)).replace(/ +$/, '');
  return canonicalCallsign(`${call}-${(frame[offset + CALL_SIZE]! & SSID) >> 1}`);
}

/**
 * Reads a frame that begins with two callsigns, as every AX.25 frame does. `info` is there if it is of the kind that
 * `uiHeader` begins.
 */
export function readAx25(frame: Buffer): { to: string; from: string; info?: Buffer } | undefined {
  const [to, from] = [callsignAt(frame, 0), callsignAt(frame, ADDRESS_SIZE)];
  if (to === undefined || from === undefined) return undefined;
  const isPlainUi = frame[2 * ADDRESS_SIZE - 1]! & LAST_ADDRESS && frame[14] === UI && frame[15] === NO_LAYER_3;
  return isPlainUi ? { to, from, info: frame.subarray(UI_HEADER_SIZE) } : { to, from };
}
