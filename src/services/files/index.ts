// Open an endpoint, and give it to a `Sender` or to `listen`. None of this is public yet.

export { BARE_STREAM, EVERY_MEMBER, type Endpoint, type Incoming, type Origin } from './endpoints/endpoint.js';
export { duringOpening, openEndpoint } from './endpoints/open.js';
export { Refusal } from './errors.js';
export type { EndpointOptions, FilesEvent, Via } from './options.js';
export { sendReceipt } from './receiving/answers.js';
export { safeFileName } from './receiving/file-name.js';
export { FolderStore } from './receiving/folder-store.js';
export { listen, type ListenOptions } from './receiving/listen.js';
export type { Arrival, Sink, SinkRequest, Store } from './receiving/store.js';
export { Sender, type Outcome } from './sending/sender.js';
export { fileSource, refuseFolder, streamSource, textSource, type Source } from './sending/source.js';
