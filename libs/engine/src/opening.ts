import {
  type BlockResult,
  Failure,
  type Json,
  type JsonObject,
  type LlmJob,
  describeFields,
  hashOf,
} from '#contracts';
import { type BlockOf, type LlmCall, type Scope, typeName } from '#language';
import type { Task } from './protocol.js';
import { allThatLedTo } from './ancestry.js';
import { bounded, completedNeeds, ownWith, scopeOf, upstreamOf } from './scope.js';
import type { Place } from './state.js';
import { directTask, talk, taskFingerprint } from './tasks.js';

/** How an attempt begins, once the block's templates are rendered. */
export type Opening =
  | { kind: 'result'; result: BlockResult }
  | { kind: 'task'; task: Task }
  | { kind: 'child'; block: BlockOf<'workflow'>; inputs: JsonObject }
  | { kind: 'frames'; items: Json[] | undefined }
  | { kind: 'approval'; block: BlockOf<'approval'>; message: string }
  | { kind: 'wait'; block: BlockOf<'wait'> };

function route(block: BlockOf<'router'>, scope: Scope): Opening {
  const exit = block.cases.find(([, condition]) => condition.holds(scope))?.[0] ?? block.fallback;
  if (exit === undefined) throw new Failure('no_route', 'none of the cases is true; add a default');
  return { kind: 'result', result: { output: exit, exit } };
}

function loopItems({ passes, maxPasses }: BlockOf<'loop'>, scope: Scope): Json[] | undefined {
  if (passes.kind === 'until') return undefined;
  const each = bounded(passes.items.render(scope), 'each');
  if (
    typeof each === 'string' &&
    passes.separator === undefined &&
    /^\s*\[\s*["\d{[\]-]/.test(each) &&
    each.trimEnd().endsWith(']')
  ) {
    throw new Failure(
      'template_error',
      'each gave text that looks like a JSON array; make it exactly one {{ }}, with "| parse_json" if need be, or give a separator',
    );
  }
  const separator = passes.separator ?? /\r?\n/;
  const items = typeof each === 'string' ? each.split(separator).filter((item) => item !== '') : each;
  if (!Array.isArray(items))
    throw new Failure('template_error', `each must give an array or text, but gave ${typeName(items)}`);
  if (items.length > maxPasses)
    throw new Failure(
      'limit_exceeded',
      `each gave ${items.length} items, but max_iterations is ${maxPasses}; raise it`,
    );
  return items;
}

function openBlock(place: Place, values: JsonObject, scope: Scope): Opening {
  const { block } = place;
  const llm = (job: LlmJob, call: LlmCall): Opening => ({
    kind: 'task',
    task: { type: block.type === 'agent' ? 'agent' : 'llm', ...talk(place, job, call, scope) },
  });
  switch (block.type) {
    case 'agent':
      return llm({ type: 'linear' }, block.call);
    case 'artifacts':
      return { kind: 'task', task: { type: 'artifacts', globs: block.globs } };
    case 'linear':
      return llm({ type: 'linear', exits: block.choices }, block.call);
    case 'gate':
      return llm(
        { type: 'gate', subject: block.subject ? block.subject.render(scope) : upstreamOf(place) },
        block.call,
      );
    case 'synthesize':
      return llm({ type: 'synthesize', sources: Object.fromEntries(completedNeeds(place)) }, block.call);
    case 'dispatch':
      return { kind: 'frames', items: undefined };
    case 'value': {
      const value = bounded(block.value.render(scope), 'the value');
      // Moderation is outside work, so a value that asks for it takes the way of all such work.
      return block.moderate
        ? { kind: 'task', task: { type: 'value', value } }
        : { kind: 'result', result: { output: value } };
    }
    case 'code':
    case 'shell':
    case 'http':
      return { kind: 'task', task: directTask(block, values, scope) };
    case 'router':
      return route(block, scope);
    case 'loop':
      return { kind: 'frames', items: loopItems(block, scope) };
    case 'workflow': {
      const { values: inputs, faults } = block.plan.inputs.resolveRendered(values);
      if (faults.length > 0)
        throw new Failure(
          'input_contract_violation',
          `workflow "${block.plan.id}": ${describeFields(faults)}`,
        );
      return { kind: 'child', block, inputs };
    }
    case 'approval':
      return { kind: 'approval', block, message: bounded(block.message.render(scope), 'the message') };
    case 'wait':
      return { kind: 'wait', block };
  }
}

/** What the block was given. A holder has none: the nodes inside it are compared one by one. */
function resolvedInputs(opening: Opening, place: Place): unknown {
  switch (opening.kind) {
    case 'result':
      return opening.result;
    case 'task':
      return taskFingerprint(opening.task);
    case 'approval':
      return [opening.message, allThatLedTo(place)];
    case 'wait':
      return opening.block.until.kind === 'signal' ? allThatLedTo(place) : null;
    case 'child':
    case 'frames':
      return null;
  }
}

/** Throws a `Failure` if a template or the input contract fails. */
export function open(place: Place): { opening: Opening; hash: string } {
  const values = ownWith(place);
  const faults = place.block.inputSchema?.faults(values, 'with') ?? [];
  if (faults.length > 0) throw new Failure('input_contract_violation', describeFields(faults));
  const scope = scopeOf(place, { with: values });
  const opening = openBlock(place, values, scope);
  const { seed } = place.run.workspace;
  const seesFiles = place.block.usesWorkspace || place.block.type === 'approval';
  const files = seesFiles ? [seed.checkout ? place.run.origin.commit_sha : seed.fingerprint] : [];
  const hash = hashOf([values, resolvedInputs(opening, place), ...files]).slice(0, 16);
  return { opening, hash };
}
