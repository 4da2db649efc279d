export { deframe, FramingError } from './deframe.js';
export { frame, type FrameOptions } from './frame.js';
