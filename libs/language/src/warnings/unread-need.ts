import { BLOCK_DEFINITIONS, type Block } from '../blocks/table.js';
import { toolsOf } from '../graph/walk.js';
import type { LlmCall } from '../plan.js';
import type { BlockScope } from '../templates/references.js';
import type { YamlValue } from '../yaml/yaml-value.js';

// `needs` only orders blocks: a model sees only what its prompt reads, which authors often forget. But an edge may be
// meant only for ordering, so this file warns only if there is no sign of that.

/** Returns a block's model calls that do not get the upstream output automatically. */
function callsWithoutUpstream(block: Block): LlmCall[] {
  if (block.type === 'dispatch') return [...block.graph.blocks.values()].flatMap(callsWithoutUpstream);
  return 'call' in block && !block.call.includesUpstream ? [block.call] : [];
}

/** Whether a block's output is the only reason to need the block, as it changes nothing and decides nothing. */
function onlyProducesOutput(block: Block): boolean {
  if (block.when || block.exits.length > 0) return false;
  // The traits are too cautious for a warning here: a GET seldom changes anything, and a dispatch only asks models.
  if (block.type === 'http') return block.request.method === 'GET';
  if (block.type === 'dispatch') return true;
  const { hasSideEffects, waitsFor, isContainer } = block.traits;
  return !hasSideEffects && !waitsFor && !isContainer && toolsOf(block).length === 0;
}

/**
 * Warns about each needed block whose output an LLM block seems to want, but never reads. `referencedRoots` has the
 * first part of each name that the block's templates read, such as `inputs` and `upstream`.
 */
export function warnAboutUnreadNeeds(
  block: Block,
  yaml: YamlValue,
  referencedRoots: ReadonlySet<string>,
  { topology, compiled }: BlockScope,
): void {
  const calls = callsWithoutUpstream(block);
  if (calls.length === 0 || block.join === 'always' || referencedRoots.has('upstream')) return;
  const hasNothingToWorkOn =
    referencedRoots.size === 0 &&
    !block.traits.usesWorkspace &&
    calls.every(({ tools }) => tools.length === 0);
  for (const edge of yaml.get('needs').items()) {
    // An edge with an exit, such as `review.pass`, is there for routing. It is not a block's id, so it is skipped here.
    const need = compiled.get(edge.scalarText ?? '');
    if (!need || BLOCK_DEFINITIONS.get(need.type)?.controlsFlow) continue;
    // If the templates read a block upstream of the need, the need is probably a check in between. If they read a
    // block downstream of it, that block has already used the need's output.
    const readsRelatedBlock = [...block.referencedBlocks].some(
      (id) => id === need.id || topology.isUpstream(id, need.id) || topology.isUpstream(need.id, id),
    );
    if (hasNothingToWorkOn || (onlyProducesOutput(need) && !readsRelatedBlock))
      edge.report(
        'unread_need',
        `"${block.id}" needs "${need.id}", but its model never sees that output; put {{ blocks.${need.id}.output }} or {{ upstream }} in the ${block.type === 'gate' ? 'subject' : 'prompt'}`,
      );
  }
}

/** Warns if no template of an LLM block reads its `with`, as those values are not sent to the model automatically. */
export function warnAboutUnreadWith(
  block: Block,
  yaml: YamlValue,
  referencedRoots: ReadonlySet<string>,
): void {
  const [name] = block.with.names;
  const isUsed = referencedRoots.has('with') || block.inputSchema !== undefined || block.undo !== undefined;
  if (name !== undefined && !isUsed && ('call' in block || block.type === 'dispatch'))
    yaml
      .get('with')
      .reportAtKey('unread_with', `the model sees only what the prompt reads; put {{ with.${name} }} in it`);
}
