import { onTestFinished } from 'vitest';
import { divertNotes } from '../../../src/cli/shared/terminal.js';
import { OutputStore } from '../../../src/cli/listen/output-store.js';
import { Receiver } from '../../../src/services/files/receiving/receiver.js';
import { describeError } from '../../../src/cli/shared/failure.js';
import { noteEvent } from '../../../src/cli/via/events.js';
import * as datagram from '../../../src/services/files/endpoints/datagram.js';
import * as group from '../../../src/services/files/endpoints/group.js';
import * as message from '../../../src/services/files/endpoints/message.js';
import * as stream from '../../../src/services/files/endpoints/stream.js';
import { Sender } from '../../../src/services/files/index.js';
import { MemoryNetwork } from '../../../src/index.js';

export const NEAR = '10.0.0.1';
export const FAR = '10.0.0.2';

/** `openEndpoint` loads these when it is called, which virtual time would not wait for. */
const KINDS = { message, stream, datagram, group };

export type Via = keyof typeof KINDS;

/** What `tmw send` and `tmw listen` are made of, at the two ends of a link in virtual time. */
export function field(via: Via, { shared = false, neighbours: others = 0, ...linkOptions } = {}) {
  const network = new MemoryNetwork({ seed: 1 });
  const [near, far] = [network.host(NEAR), network.host(FAR)];
  const neighbours = Array.from({ length: others }, (_, index) => network.host(`10.0.0.${3 + index}`));
  const link = shared ? network.channel([near, far, ...neighbours], linkOptions) : network.link(near, far, linkOptions);
  const notes: string[] = [];
  const note = (line: string) => void notes.push(line);
  onTestFinished(divertNotes(note));
  const open = (given, { member, ...flags } = {}) => {
    const group = via === 'group' ? { name: 'convoy', members: member, ...flags } : undefined;
    const options = { ...given, via: group ? 'message' : via };
    const onEvent = (event) => noteEvent(event, { ...options, group: group?.name });
    return KINDS[via].open({ ...options, group, onEvent });
  };

  /** `onWrite` may take its time, or throw. A `parallel` one takes several transfers at once, as with `--out`. */
  async function listener({
    timeout = 600_000,
    count = Infinity,
    port = 7000,
    onWrite = (async () => {}) as (data: Buffer) => Promise<unknown>,
    parallel = false,
    ...more
  } = {}) {
    const socket = { carrier: far, ...more.socket };
    const endpoint = await open({ socket, bind: ['', port], timeout, answersOnly: true }, { ...more.flags });
    const written: Buffer[] = [];
    const failures: string[] = [];
    const write = (data) => onWrite(data).then(() => void written.push(Buffer.from(data)));
    const failed = (_, error) => void failures.push(describeError(error));
    const storedAt: number[] = [];
    const stored = () => void storedAt.push(network.now());
    const reports = { began() {}, stored, held() {}, async surplus() {}, failed, refused: failed };
    const output = () => new OutputStore({ write, terminal: false, lines: false });
    const store = parallel ? { put: (data) => output().put(data), open: (what) => output().open(what) } : output();
    const receiver = new Receiver(endpoint, store, { count, ...reports });
    void endpoint.receive((...arrival) => receiver.handle(...arrival), receiver.expect);
    return { endpoint, receiver, failures, storedAt, bytes: () => Buffer.concat(written) };
  }

  async function sender({ timeout = 600_000, ...more } = {}) {
    const peer = via === 'group' ? undefined : [FAR, 7000];
    const options = { socket: { carrier: near, ...more.socket }, peer, timeout, bulk: true };
    const endpoint = await open(options, { member: [[FAR, 7000]], ...more.flags });
    const stop = new AbortController();
    const sending = new Sender(endpoint);
    const how = { signal: stop.signal, progress: { bytes: 0 } };
    /** Each resolves with the outcome, or the error's message. */
    const file = (chunks) => sending.sendTransfer({ name: 'map', chunks }, how).catch(describeError);
    const plain = (pieces) => sending.sendPlain(pieces, how).catch(describeError);
    return { endpoint, stop, file, plain };
  }

  return { network, near, far, neighbours, link, notes, open, listener, sender };
}
