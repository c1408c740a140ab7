import { BLOCK_DEFINITIONS, type Block } from '../blocks/table.js';
import type { LlmCall } from '../plan.js';
import type { Level } from '../references.js';
import type { Site } from '../source/site.js';
import { toolsOf } from '../walk.js';

// `needs` only orders blocks; a model sees no more than its prompt reads. But an edge may be meant to do no more
// than order, so this warns only where nothing speaks for that.

/** The model calls that are given only what their templates read. */
function callsOf(block: Block): LlmCall[] {
  if (block.type === 'dispatch') return [...block.graph.blocks.values()].flatMap(callsOf);
  return 'call' in block && !block.call.includesUpstream ? [block.call] : [];
}

/** Whether its output is the only reason to come after it: it changes nothing, and decides nothing. */
function onlyGivesOutput(block: Block): boolean {
  if (block.when || block.exits.length > 0) return false;
  // The traits are too cautious for a warning here: a GET seldom changes anything, and a dispatch only asks models.
  if (block.type === 'http') return block.request.method === 'GET';
  if (block.type === 'dispatch') return true;
  const { hasSideEffects, waitsFor, isContainer } = block.traits;
  return !hasSideEffects && !waitsFor && !isContainer && toolsOf(block).length === 0;
}

/**
 * Warns of each need whose output an LLM block seems to be about, and never reads. `namesRead` are the first parts
 * of all that its templates read, such as `inputs` and `upstream`.
 */
export function warnOfUnreadNeeds(
  block: Block,
  site: Site,
  namesRead: ReadonlySet<string>,
  { topology, compiled }: Level,
): void {
  const calls = callsOf(block);
  if (calls.length === 0 || block.join === 'always' || namesRead.has('upstream')) return;
  const hasNothingToWorkOn =
    namesRead.size === 0 && !block.traits.usesWorkspace && calls.every(({ tools }) => tools.length === 0);
  for (const edge of site.get('needs').items()) {
    // An edge that names an exit routes, and is no block's id.
    const need = compiled.get(edge.written ?? '');
    if (!need || BLOCK_DEFINITIONS.get(need.type)?.controlsFlow) continue;
    // To read a block before it makes it a check on the way; one after it has taken its output in.
    const readsItsChain = [...block.reads].some(
      (id) => id === need.id || topology.isUpstream(id, need.id) || topology.isUpstream(need.id, id),
    );
    if (hasNothingToWorkOn || (onlyGivesOutput(need) && !readsItsChain))
      edge.report(
        'unread_need',
        `"${block.id}" needs "${need.id}", but its model never sees that output; put {{ blocks.${need.id}.output }} or {{ upstream }} in the ${block.type === 'gate' ? 'subject' : 'prompt'}`,
      );
  }
}

/** Warns of an LLM block's `with` that none of its templates reads, as it does not go to the model by itself. */
export function warnOfUnreadWith(block: Block, site: Site, namesRead: ReadonlySet<string>): void {
  const [name] = block.with.names;
  const isUsed = namesRead.has('with') || block.inputSchema !== undefined || block.undo !== undefined;
  if (name !== undefined && !isUsed && ('call' in block || block.type === 'dispatch'))
    site
      .get('with')
      .reportKey('unread_with', `the model sees only what the prompt reads; put {{ with.${name} }} in it`);
}
