export type { LinkStats } from '../../operators/link/link-model.js';
export type { LinkOptions, LinkSettings, Outage } from '../../operators/link/link-settings.js';
export type { Channel, ChannelOptions, DuplexLinkOptions, Link, LinkDirection } from '../carriers/memory/links.js';
export type { HostStats, MemoryHost } from '../carriers/memory/memory-host.js';
export { MemoryNetwork, type HostLike, type MemoryNetworkOptions } from '../carriers/memory/memory-network.js';
export type { NetworkPacket } from '../carriers/memory/packet.js';
export type { PacketHook } from '../carriers/memory/router.js';
export { SimulationError, type RunOptions } from '../carriers/memory/virtual-clock.js';
