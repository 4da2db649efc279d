export { emulateLink, type EmulateLinkOptions } from './emulate-link.js';
export type { LinkDropReason, LinkStats } from './link-model.js';
export type { LinkOptions, LinkSettings, Outage } from './link-settings.js';
export { LINK_PROFILES, type LinkProfile, type ProfileName } from './profiles.js';
