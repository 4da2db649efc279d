export { MAX_GROUP_NAME_LENGTH, MAX_GROUP_SIZE } from './limits.js';
