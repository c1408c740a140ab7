import type { BlockType as TypeName } from '../plan.js';
import { agent } from './agent.js';
import { approval } from './approval.js';
import type { BlockType } from './block-type.js';
import { code } from './code.js';
import { dispatch } from './dispatch.js';
import { gate } from './gate.js';
import { http } from './http.js';
import { linear } from './linear.js';
import { loop } from './loop.js';
import { router } from './router.js';
import { shell } from './shell.js';
import { synthesize } from './synthesize.js';
import { value } from './value.js';
import { wait } from './wait.js';
import { workflow } from './workflow.js';

const table: Record<Exclude<TypeName, 'artifacts'>, BlockType> = {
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

export const BLOCK_TYPES: ReadonlyMap<string, BlockType> = new Map(Object.entries(table));
