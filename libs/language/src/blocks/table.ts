import { agent } from './agent.js';
import { approval } from './approval.js';
import type { artifactsBlock } from './artifacts.js';
import { code } from './code.js';
import { dispatch } from './dispatch.js';
import { gate } from './gate.js';
import { http } from './http.js';
import { linear } from './linear.js';
import { loop } from './loop.js';
import { router } from './router.js';
import type { TypeTraits } from './shared/traits.js';
import { shell } from './shell.js';
import { synthesize } from './synthesize.js';
import { value } from './value.js';
import { wait } from './wait.js';
import { workflow } from './workflow.js';

/** Every type that a workflow may name. The types `Block` and `Task` follow from this table. */
const DEFINITIONS = {
  linear,
  gate,
  synthesize,
  dispatch,
  value,
  code,
  shell,
  http,
  router,
  loop,
  workflow,
  approval,
  wait,
  agent,
};

/** A name that a block's `type` key may have. */
export type BlockType = keyof typeof DEFINITIONS;
export type AnyBlockDefinition = (typeof DEFINITIONS)[BlockType];

/** A compiled block. */
export type Block = ReturnType<AnyBlockDefinition['create'] | typeof artifactsBlock>;
export type BlockOf<Type extends BlockType> = Extract<Block, { type: Type }>;

/** Work for an executor. Its templates are rendered, but its secrets are still only names. */
export type Task = Extract<ReturnType<Block['prepare']>, { kind: 'task' }>['task'];
export type TaskOf<Type extends Task['type']> = Extract<Task, { type: Type }>;

export const BLOCK_DEFINITIONS: ReadonlyMap<string, AnyBlockDefinition> = new Map(
  Object.entries(DEFINITIONS),
);

/**
 * Returns the types that have a trait, in the order for messages: `http`, the usual choice, and then the rest by name.
 */
export function typesWith(trait: keyof TypeTraits): string[] {
  const names = [...BLOCK_DEFINITIONS].flatMap(([name, definition]) => (definition[trait] ? [name] : []));
  return names.toSorted().toSorted((a, b) => Number(b === 'http') - Number(a === 'http'));
}
