export type { LinkStats } from '../../operators/link/link-model.js';
export type { LinkOptions, LinkSettings, Outage } from '../../operators/link/link-settings.js';
export type { Channel, ChannelOptions, DuplexLinkOptions, Link, LinkDirection } from './memory/links.js';
export type { HostStats, MemoryHost } from './memory/memory-host.js';
export { MemoryNetwork, type HostLike, type MemoryNetworkOptions } from './memory/memory-network.js';
export type { NetworkPacket } from './memory/packet.js';
export type { PacketHook } from './memory/router.js';
export { SimulationError, type RunOptions } from './memory/virtual-clock.js';
