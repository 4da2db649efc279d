import { inflateRawSync } from 'node:zlib';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { MAX_TEXT_FILE } from '../../config/text-file.js';
import { defaultTimeouts, type Conversation, type Patience } from '../channels/conversation.js';
import { withController } from '../channels/greet.js';
import { parsePatterns } from '../patterns/pattern-file.js';
import type { Pattern } from '../patterns/pattern.js';
import type { TrafficOptions } from '../sockets.js';

/** With its header, a page fits one packet at the usual MTU of 512. */
const PAGE = 400;

/** The controller's patterns, each aimed at that controller whatever its `destIP` says. */
export async function fetchPatterns(controller: Address, options: TrafficOptions = {}): Promise<Pattern[]> {
  const { timeout, signal } = options;
  return withController(controller, options, (conversation, _, turn) =>
    download(conversation, { timeout: timeout ?? defaultTimeouts(turn).opening, signal }),
  );
}

async function download(conversation: Conversation, patience: Patience): Promise<Pattern[]> {
  const { channel } = conversation;
  const pages: Buffer[] = [];
  let [offset, total, askedPort] = [0, 1, 0];
  while (offset < total) {
    const page = await conversation.ask(
      () => ({ kind: 'fetch', token: conversation.token, offset, length: PAGE }),
      (record) => record.kind === 'page' && record.token === conversation.token && record.offset === offset && record,
      patience,
    );
    if (!page.tail?.length || page.total > MAX_TEXT_FILE) throw conversation.fault('sent patterns that make no sense');
    pages.push(page.tail);
    [offset, total, askedPort] = [offset + page.tail.length, page.total, page.port];
  }

  let json: string;
  try {
    json = inflateRawSync(Buffer.concat(pages), { maxOutputLength: MAX_TEXT_FILE }).toString();
  } catch {
    throw conversation.fault('sent patterns that make no sense');
  }
  const [host, port] = channel.peer;
  return parsePatterns(json, `the patterns from ${formatAddress(channel.peer)}`).patterns.map((pattern) => ({
    ...pattern,
    host,
    // A relay or a NAT may give the controller's port another number on this side.
    port: askedPort === 0 || pattern.port === askedPort ? port : pattern.port,
  }));
}
