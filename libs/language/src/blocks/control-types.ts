import type { BlockType } from '../plan.js';

/** These decide whether or when the blocks after them run, and have no text of their own to pass on. */
export const CONTROL_TYPES: ReadonlySet<string> = new Set<BlockType>(['approval', 'gate', 'router', 'wait']);
