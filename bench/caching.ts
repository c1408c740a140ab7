import { ok } from 'node:assert';
import type { JsonObject } from '#contracts';
import { BillingServer } from '../test/support/billing-server.js';
import type { Stage } from '../test/support/stage.js';
import { type Figure, atMost, expectResult, onStage } from './measure.js';

const STEPS = 10;
const ITEMS = 100;

function textOf(tokens: number): string {
  return 'the '.repeat(tokens).trim();
}

const toolLoop = (model: string): string => `tools:
  page: { type: value, description: Reads the next page., value: ${textOf(2000)} }
blocks:
  a: { type: linear, model: ${model}, system: ${textOf(20_000)}, prompt: Read on, tools: [page], max_steps: ${STEPS} }
outputs: { result: "{{ blocks.a.output }}" }`;

const itemLoop = (model: string): string => `blocks:
  all:
    type: loop
    each: "{{ (1..${ITEMS}) }}"
    parallel: 50
    max_iterations: ${ITEMS}
    blocks:
      a: { type: linear, model: ${model}, system: ${textOf(5000)}, prompt: "Item {{ loop.item }}" }
outputs: { result: "{{ blocks.all.output | last }}" }`;

/** Runs a workflow with and without caching, and checks that each run's cost is what the provider billed. */
async function compare(
  stage: Stage,
  anthropic: BillingServer,
  name: string,
  workflow: (model: string) => string,
): Promise<Figure> {
  const costWith = async (provider: string): Promise<number> => {
    const run = await stage.run(workflow(`${provider}/claude-sonnet-4-5`));
    expectResult(run, 'Done');
    const billed = anthropic.bills.splice(0).reduce((sum, { usd }) => sum + usd, 0);
    ok(
      Math.abs((run.total_cost_usd ?? 0) - billed) < 1e-4,
      `$${run.total_cost_usd} was counted, and $${billed} billed`,
    );
    return billed;
  };
  const plain = await costWith('plain');
  const cached = await costWith('cached');
  return atMost(name, cached / plain, 0.33, 'x', `$${cached.toFixed(2)} against $${plain.toFixed(2)}`);
}

/** The cost of runs with Anthropic's prompt cache, against the same runs without it. */
export async function caching(): Promise<Figure[]> {
  const anthropic = await new BillingServer().start();
  const config = `providers:
  cached: { type: anthropic, base_url: "${anthropic.url}" }
  plain: { type: anthropic, base_url: "${anthropic.url}", options: { cache_control: null } }`;
  try {
    return await onStage({ config }, async (stage) => {
      const items = await compare(
        stage,
        anthropic,
        `Cost of ${ITEMS} items with one system prompt`,
        itemLoop,
      );
      anthropic.reply = (step): JsonObject[] => [
        step + 1 < STEPS
          ? { type: 'tool_use', id: `call_${step}`, name: 'page', input: {} }
          : { type: 'text', text: 'Done' },
      ];
      return [await compare(stage, anthropic, `Cost of a tool loop of ${STEPS} steps`, toolLoop), items];
    });
  } finally {
    anthropic.stop();
  }
}
