export { ConfigError } from './config-error.js';
export type { Config, SettingSource } from './setting-values.js';
export { loadConfig } from './settings.js';
