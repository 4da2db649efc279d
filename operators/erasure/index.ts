export { recoverSources, repairSymbol } from './reed-solomon.js';
