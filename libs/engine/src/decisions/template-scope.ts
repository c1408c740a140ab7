// Builds the variables that templates read: `inputs`, `run`, `blocks`, `loop`, `upstream`, `with` and `output`. Most
// are getters, so that only the values which a template uses are loaded. The compiler has already checked the
// names, in the language library's references.ts.

import { type Json, type JsonObject, asText, isoTime } from '#contracts';
import { type BlockOf, type Scope, type ValueTemplate, withinJsonLimits } from '#language';
import { framesOf, storedOutputOf } from '../state/frames.js';
import { LOAD_BATCH_BYTES } from '../state/journal-value.js';
import type { Frame, NodeState, NodeLocation, RunState } from '../state/types.js';

/** The variables whose value depends on which template is being rendered. */
interface LocalVariables {
  inputs?: JsonObject;
  upstream(): Json;
  with(): JsonObject;
  output?: Json;
}

/**
 * Computes a value on first use, and keeps it. A template such as `{{ loop }}` hands an object with getters to an
 * executor, and those must still work when their values have left the engine's memory.
 */
function once<Value>(compute: () => Value): () => Value {
  let computed: { value: Value } | undefined;
  return () => (computed ??= { value: compute() }).value;
}

/** Returns the value of `blocks.<id>`. A block that has no node appears as skipped. */
export function buildBlockVariable(node: NodeState | undefined): JsonObject {
  const readOutput = once(() => node?.run.tree.values.readOrNull(node.output) ?? null);
  const failure = node?.status === 'failed' ? node.failure : undefined;
  return {
    get output() {
      return readOutput();
    },
    status: node?.status ?? 'skipped',
    exit: node?.exit ?? null,
    error: failure
      ? { code: failure.code, message: failure.message, exit_code: null, stderr: null, ...failure.process }
      : null,
  };
}

/** Looks a block's id up in a frame, and then in the frames around it. Branches and undos do not hide outer blocks. */
function findNode(frame: Frame, id: string): NodeState | undefined {
  const isDeclaredHere = (frame.kind === 'run' || frame.kind === 'iteration') && frame.graph.blocks.has(id);
  return isDeclaredHere || !frame.owner ? frame.nodes.get(id) : findNode(frame.owner.frame, id);
}

function buildBlocksVariable(frame: Frame, ids: Iterable<string>): JsonObject {
  return Object.fromEntries([...ids].map((id) => [id, buildBlockVariable(findNode(frame, id))]));
}

function completedNeedNodes({ block, frame }: NodeLocation): NodeState[] {
  return block.neededBlocks.flatMap((id) => {
    const node = frame.nodes.get(id);
    return node?.status === 'completed' ? node : [];
  });
}

/** Returns the outputs of a block's needs that have completed, in the order of `needs`. */
export function completedNeeds(location: NodeLocation): [id: string, output: Json][] {
  const { values } = location.run.tree;
  const nodes = completedNeedNodes(location);
  values.require(nodes.map(({ output }) => output));
  return nodes.map(({ block, output }) => [block.id, values.readOrNull(output)]);
}

/**
 * Returns the value of `upstream`: the outputs of a block's needs, combined as its `merge` says. A block without needs,
 * in a loop, a dispatch or an undo, gets the upstream of the frame's owner.
 */
export function mergeUpstream(location: NodeLocation): Json {
  const { run, block, frame } = location;
  if (block.needs.length === 0 && frame.owner) return mergeUpstream(frame.owner);
  if (block.merge === 'last') return run.tree.values.readOrNull(completedNeedNodes(location).at(-1)?.output);
  const entries = completedNeeds(location);
  const outputs = entries.map(([, output]) => output);
  if (block.merge === 'array') return outputs;
  if (block.merge === 'object') return Object.fromEntries(entries);
  if (outputs.length < 2) return outputs.at(-1) ?? null;
  return withinJsonLimits(outputs, 'upstream').map(asText).join('\n\n');
}

/** Renders a loop's `output` for a finished iteration. Throws a `Failure` if that cannot be done. */
export function renderIterationOutput(
  run: RunState,
  iteration: Frame,
  loop: BlockOf<'loop'>,
  template: ValueTemplate,
): Json {
  return withinJsonLimits(
    template.render(buildFrameScope(run, iteration, loop.referencedAfterIteration)),
    'output',
  );
}

/** Returns the output of an iteration that its loop has checked. */
export function iterationOutput(run: RunState, iteration: Frame): Json {
  const loop = iteration.owner?.block;
  if (loop?.type !== 'loop' || !loop.output || iteration.output)
    return run.tree.values.readOrNull(storedOutputOf(iteration));
  if (iteration.renderedOutput === undefined)
    iteration.renderedOutput = renderIterationOutput(run, iteration, loop, loop.output);
  return iteration.renderedOutput;
}

/** Returns the value of `loop.history`. If that is large, each output is loaded only when the template reads it. */
function buildHistory(run: RunState, iterations: Frame[]): Json[] {
  const stored = iterations.map(storedOutputOf);
  if (stored.reduce((sum, output) => sum + (output?.bytes ?? 0), 0) <= LOAD_BATCH_BYTES) {
    run.tree.values.require(stored);
    return iterations.map((iteration) => iterationOutput(run, iteration));
  }
  const history: Json[] = [];
  for (const [index, iteration] of iterations.entries())
    Object.defineProperty(history, index, {
      enumerable: true,
      get: once(() => iterationOutput(run, iteration)),
    });
  return history;
}

/** Returns the value of `loop` for the innermost loop around a frame, or null if there is none. */
function buildLoopVariable(run: RunState, frame: Frame): object | null {
  const { owner, index } = frame;
  if (!owner) return null;
  if (frame.kind !== 'iteration' || owner.block.type !== 'loop') return buildLoopVariable(run, owner.frame);
  const { mode, maxIterations } = owner.block;
  const { values } = run.tree;
  // In a parallel loop, the earlier iterations may not have finished.
  const readableIterations = mode.kind === 'each' && mode.parallel > 1 ? [] : framesOf(owner);
  const items = once(() => values.readOrNull(owner.containerState?.items) ?? []);
  const previous = once(() => {
    const iteration = readableIterations[index - 1];
    return iteration ? buildBlocksVariable(iteration, iteration.graph.blocks.keys()) : null;
  });
  const history = once(() => buildHistory(run, readableIterations.slice(0, index)));
  const parent = once(() => buildLoopVariable(run, owner.frame));
  return {
    get item() {
      return items()[index] ?? null;
    },
    index,
    get count() {
      return mode.kind === 'each' ? items().length : maxIterations;
    },
    get previous() {
      return previous();
    },
    get history() {
      return history();
    },
    get parent() {
      return parent();
    },
  };
}

function buildScope(
  run: RunState,
  frame: Frame,
  referencedBlocks: Iterable<string>,
  local: LocalVariables,
): Scope {
  const { origin, tree } = run;
  let cachedBlocks: JsonObject | undefined;
  let cachedWith: JsonObject | undefined;
  let cachedUpstream: Json | undefined;
  return {
    get inputs() {
      const unset = Object.fromEntries(run.plan.inputs.names.map((name) => [name, null]));
      return { ...unset, ...(local.inputs ?? tree.values.read(run.inputs)) };
    },
    get run() {
      const { commit_sha, branch, source } = origin;
      return {
        id: run.id,
        workflow_id: run.plan.id,
        commit_sha,
        branch,
        source,
        // A backtest has the id of the run that it replays, and must render the same start time as that run.
        started_at: isoTime((tree.previous?.runs.get(run.id) ?? run).startedAt),
      };
    },
    get blocks() {
      return (cachedBlocks ??= buildBlocksVariable(frame, referencedBlocks));
    },
    get loop() {
      return buildLoopVariable(run, frame);
    },
    get upstream() {
      return (cachedUpstream ??= local.upstream());
    },
    get with() {
      return (cachedWith ??= local.with());
    },
    // An assertion supplies the block's new output. In an undo, it is the output of the node that is being undone.
    get output() {
      return local.output === undefined ? tree.values.readOrNull(frame.owner?.output) : local.output;
    },
  };
}

/** Returns the merged `with` of the nodes around a frame, within its run. An inner value hides an outer one. */
function inheritedWith({ owner }: Frame): JsonObject {
  return owner ? { ...inheritedWith(owner.frame), ...renderWith(owner) } : {};
}

/** Renders a block's own `with`. In these templates, the variable `with` has only the inherited values. */
export function renderWith(location: NodeLocation): JsonObject {
  const { run, frame, block } = location;
  if (block.with.names.length === 0) return {};
  const scope = buildScope(run, frame, block.referencedBlocks, {
    upstream: () => mergeUpstream(location),
    with: () => inheritedWith(frame),
  });
  return withinJsonLimits(block.with.render(scope), 'with');
}

/**
 * Builds the scope of a block's own templates. `known` has its rendered `with` or its output, if the caller has them.
 */
export function buildNodeScope(
  location: NodeLocation,
  known: { with?: JsonObject; output?: Json } = {},
): Scope {
  const { run, frame, block } = location;
  return buildScope(run, frame, block.referencedBlocks, {
    upstream: () => mergeUpstream(location),
    with: () => ({ ...inheritedWith(frame), ...(known.with ?? renderWith(location)) }),
    output: known.output,
  });
}

/** Builds the scope of templates that belong to no block of the frame: `outputs`, a loop's `output` and `until`. */
export function buildFrameScope(run: RunState, frame: Frame, referencedBlocks: Iterable<string>): Scope {
  return buildScope(run, frame, referencedBlocks, {
    upstream: () => (frame.owner ? mergeUpstream(frame.owner) : null),
    with: () => inheritedWith(frame),
  });
}

/** Builds the scope of one call of a tool. */
export function buildToolScope(run: RunState, inputs: JsonObject, args: JsonObject): Scope {
  return Object.assign(buildScope(run, run.frame, [], { inputs, upstream: () => null, with: () => ({}) }), {
    args,
  });
}
