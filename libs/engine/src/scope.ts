import { type Json, type JsonObject, asText, isoTime } from '#contracts';
import { type Scope, withinJsonLimits } from '#language';
import { framesOf } from './frames.js';
import type { Frame, NodeState, Place, RunState } from './state.js';

// What templates read. Each part is a getter, so that a template pays only for the names in it.

export function blockView(node: NodeState | undefined): JsonObject {
  const failure = node?.status === 'failed' ? node.failure : undefined;
  return {
    output: node?.output?.value ?? null,
    status: node?.status ?? 'skipped',
    exit: node?.exit ?? null,
    error: failure
      ? { code: failure.code, message: failure.message, exit_code: null, stderr: null, ...failure.process }
      : null,
  };
}

function findNode(frame: Frame, id: string): NodeState | undefined {
  const isHere = (frame.kind === 'run' || frame.kind === 'pass') && frame.graph.blocks.has(id);
  return isHere || !frame.owner ? frame.nodes.get(id) : findNode(frame.owner.frame, id);
}

function blocksView(frame: Frame, ids: Iterable<string>): JsonObject {
  return Object.fromEntries([...ids].map((id) => [id, blockView(findNode(frame, id))]));
}

/** The outputs of a block's completed needs, in the order written. */
export function completedNeeds({ block, frame }: Place): [id: string, output: Json][] {
  return block.neededBlocks.flatMap((id): [string, Json][] => {
    const node = frame.nodes.get(id);
    return node?.status === 'completed' ? [[id, node.output?.value ?? null]] : [];
  });
}

/** A block without needs, inside a holder, sees the holder's upstream. */
export function upstreamOf(place: Place): Json {
  const { block, frame } = place;
  if (block.needs.length === 0 && frame.owner) return upstreamOf(frame.owner);
  const entries = completedNeeds(place);
  const outputs = entries.map(([, output]) => output);
  if (block.merge === 'array') return outputs;
  if (block.merge === 'object') return Object.fromEntries(entries);
  if (block.merge === 'last' || outputs.length < 2) return outputs.at(-1) ?? null;
  return withinJsonLimits(outputs, 'upstream').map(asText).join('\n\n');
}

/** A pass's output, rendered once. */
export function passOutput(run: RunState, pass: Frame): Json {
  const block = pass.owner?.block;
  if (pass.output === undefined && block?.type === 'loop') {
    const last = [...pass.graph.blocks.keys()].at(-1) ?? '';
    pass.output = block.output
      ? block.output.render(scopeAfter(run, pass, block.referencedAfterIteration))
      : (pass.nodes.get(last)?.output?.value ?? null);
  }
  return pass.output ?? null;
}

function loopView(run: RunState, frame: Frame): object | null {
  const { owner, index } = frame;
  if (!owner) return null;
  if (frame.kind !== 'pass' || owner.block.type !== 'loop') return loopView(run, owner.frame);
  const { mode: passes, maxIterations: maxPasses } = owner.block;
  const items = owner.inside?.items ?? [];
  const earlier = passes.kind === 'each' && passes.parallel > 1 ? [] : framesOf(owner);
  return {
    item: items[index] ?? null,
    index,
    count: passes.kind === 'each' ? items.length : maxPasses,
    get previous() {
      const pass = earlier[index - 1];
      return pass ? blocksView(pass, pass.graph.blocks.keys()) : null;
    },
    get history() {
      return earlier.slice(0, index).map((pass) => passOutput(run, pass));
    },
    get parent() {
      return loopView(run, owner.frame);
    },
  };
}

function scope(
  run: RunState,
  frame: Frame,
  reads: Iterable<string>,
  own: { upstream(): Json; with(): JsonObject; output?: Json },
): Scope {
  const { origin } = run;
  let blocks: JsonObject | undefined;
  let values: JsonObject | undefined;
  let upstream: Json | undefined;
  return {
    get inputs() {
      return { ...Object.fromEntries(run.plan.inputs.names.map((name) => [name, null])), ...origin.inputs };
    },
    get run() {
      const { commit_sha, branch, source } = origin;
      return {
        id: run.id,
        workflow_id: run.plan.id,
        commit_sha,
        branch,
        source,
        // A backtest replays a run under its own id, and must render what that run rendered.
        started_at: isoTime((run.tree.previous?.runs.get(run.id) ?? run).startedAt),
      };
    },
    get blocks() {
      return (blocks ??= blocksView(frame, reads));
    },
    get loop() {
      return loopView(run, frame);
    },
    get upstream() {
      return (upstream ??= own.upstream());
    },
    get with() {
      return (values ??= own.with());
    },
    output: own.output === undefined ? (frame.owner?.output?.value ?? null) : own.output,
  };
}

function inheritedWith({ owner }: Frame): JsonObject {
  return owner ? { ...inheritedWith(owner.frame), ...ownWith(owner) } : {};
}

export function ownWith(place: Place): JsonObject {
  const { run, frame, block } = place;
  if (block.with.names.length === 0) return {};
  const before = scope(run, frame, block.referencedBlocks, {
    upstream: () => upstreamOf(place),
    with: () => inheritedWith(frame),
  });
  return withinJsonLimits(block.with.render(before), 'with');
}

/** For a block's own templates. */
export function scopeOf(place: Place, known: { with?: JsonObject; output?: Json } = {}): Scope {
  const { run, frame, block } = place;
  return scope(run, frame, block.referencedBlocks, {
    upstream: () => upstreamOf(place),
    with: () => ({ ...inheritedWith(frame), ...(known.with ?? ownWith(place)) }),
    output: known.output,
  });
}

/** For what is read after all of a frame's blocks: a run's `outputs`, a loop's `output` and `until`. */
export function scopeAfter(run: RunState, frame: Frame, reads: Iterable<string>): Scope {
  return scope(run, frame, reads, {
    upstream: () => (frame.owner ? upstreamOf(frame.owner) : null),
    with: () => inheritedWith(frame),
  });
}
