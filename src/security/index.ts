export { generateIdentity, type Identity } from '../../operators/security/identity.js';
export { generateKey, type NetworkKey } from '../../operators/security/key-text.js';
export type { ListedPeer } from '../../operators/security/peer-list.js';
export type { IdentityOptions, KeyOptions } from './credentials.js';
export { AuthenticationError, UnknownPeerError } from './errors.js';
export { readIdentityFile, readKeyFile, readPeersFile } from './key-files.js';
export type { AuthenticationEvent, SecurityStats } from './rejection-log.js';
