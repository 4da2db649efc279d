export { deframe, FramingError } from './deframe.js';
export { frame } from './frame.js';
export type { FrameOptions } from './length-prefix.js';
