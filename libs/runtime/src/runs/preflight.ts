import { Failure, orFailure } from '#contracts';
import { type Plan, allBlocks, allPlans } from '#language';
import type { ModelDirectory } from '../models/model-directory.js';
import type { ModerationGateway } from '../models/moderation-gateway.js';

const needsOfPlan = new WeakMap<Plan, { models: Set<string>; moderation: boolean }>();

function needsOf(root: Plan): { models: Set<string>; moderation: boolean } {
  const known = needsOfPlan.get(root);
  if (known) return known;
  const blocks = allPlans(root).flatMap((plan) => [...allBlocks(plan.graph)]);
  const needs = {
    models: new Set(blocks.flatMap((block) => ('call' in block ? [block.call.model] : []))),
    moderation: blocks.some((block) => block.moderate),
  };
  needsOfPlan.set(root, needs);
  return needs;
}

/** Finds what a tree names and the server lacks, before any of its blocks has cost money. */
export function preflight(
  plan: Plan,
  directory: ModelDirectory,
  moderation: ModerationGateway,
): Failure | undefined {
  const needs = needsOf(plan);
  const checks: (() => unknown)[] = [...needs.models].map((name) => () => directory.resolve(name));
  if (needs.moderation) checks.push(() => moderation.rules());
  const messages = new Set(
    checks.map(orFailure).flatMap((result) => (result instanceof Failure ? [result.message] : [])),
  );
  return messages.size > 0 ? new Failure('not_configured', [...messages].join('; ')) : undefined;
}
