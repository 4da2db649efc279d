import { onAbort, throwIfAborted } from '../../../../operators/core/abort.js';
import type { EndpointOptions } from '../options.js';
import type { Endpoint } from './endpoint.js';

/** Only the kind of socket that is asked for is loaded. */
const KINDS = {
  message: () => import('./message.js'),
  stream: () => import('./stream.js'),
  datagram: () => import('./datagram.js'),
  group: () => import('./group.js'),
};

/** @param signal Ends the opening only, since the open socket still has goodbyes to say. */
export async function openEndpoint(options: EndpointOptions, signal?: AbortSignal): Promise<Endpoint> {
  const { open } = await KINDS[options.group ? 'group' : options.via]();
  return duringOpening((opening) => open({ ...options, socket: { ...options.socket, signal: opening } }), signal);
}

/** Gives `open` a signal that follows this one only until it has settled. */
export async function duringOpening<T>(open: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
  throwIfAborted(signal);
  const opening = new AbortController();
  const stopListening = onAbort(signal, () => opening.abort());
  return open(opening.signal).finally(stopListening);
}
