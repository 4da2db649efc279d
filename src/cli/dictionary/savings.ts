import { IP_FRAMING } from '../../../operators/core/ip.js';
import { PlainTransfer } from '../../../operators/message/sender/transfers.js';
import { chunkSize, LONG_HEADER_SIZE } from '../../../operators/message/wire/codec.js';
import type { Dictionary } from '../../../operators/message/wire/dictionary.js';
import { Body } from '../../../operators/message/wire/envelope.js';

const HEADERS = IP_FRAMING.overhead('0.0.0.0') + LONG_HEADER_SIZE;

export interface Sizes {
  mean: number;
  largest: number;
}

/** The IPv4 bytes of each sample as a socket's first message, by how it is sent. */
export function wireSizes(
  samples: readonly Buffer[],
  dictionary: Dictionary,
  mtu: number,
): Record<'plain' | 'compressed' | 'withDictionary', Sizes> {
  const sizesOf = (compress: boolean, used?: Dictionary): Sizes => {
    const sizes = samples.map((sample) => wireSize(new Body(sample, compress, used), mtu));
    return { mean: sizes.reduce((sum, size) => sum + size) / sizes.length, largest: Math.max(...sizes) };
  };
  return { plain: sizesOf(false), compressed: sizesOf(true), withDictionary: sizesOf(true, dictionary) };
}

function wireSize(body: Body, mtu: number): number {
  const room = mtu - HEADERS;
  const transfer = new PlainTransfer(0, body.pack({ channel: 0, predecessor: 0, service: 0 }, true), room);
  let size = 0;
  while (transfer.hasMore) size += HEADERS + chunkSize(transfer.cut(room, true)!);
  return size;
}
