export { decrypt } from './decrypt.js';
export { encrypt } from './encrypt.js';
export { generateIdentity, type Identity } from './identity.js';
export { generateKey, type NetworkKey } from './key-text.js';
export type { AuthenticPacket, Keyring, PacketWithTos, Rejection, RejectionReason } from './keyring.js';
export { NetworkKeyring, type NetworkKeyOptions } from './network-keyring.js';
export { NoiseKeyring, type NoiseOptions } from './noise-keyring.js';
export type { ListedPeer } from './peer-list.js';
export { NETWORK_KEY_OVERHEAD, SESSION_OVERHEAD } from './wire.js';
