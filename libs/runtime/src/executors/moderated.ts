import { type BlockResult, Failure, type Json } from '#contracts';
import type { Observation, Task } from '#engine';
import type { Block } from '#language';
import type { ModerationGateway } from '../models/moderation-gateway.js';
import type { Attempt } from './executor.js';

/** The texts in a value, keys too, as they are: in JSON, an escaped line break would hide from a pattern. */
function textsIn(value: Json | undefined): string[] {
  if (value === undefined || value === null) return [];
  if (Array.isArray(value)) return value.flatMap(textsIn);
  return typeof value === 'object' ? Object.entries(value).flatMap(textsIn) : [String(value)];
}

function inputOf(task: Task): Json {
  if (task.type !== 'llm') return task.type === 'code' ? task.input : task.value;
  const { job, prompt, system = null } = task.request;
  return [system, prompt, job.type === 'gate' ? job.subject : job.type === 'synthesize' ? job.sources : null];
}

/** Runs an attempt between the checks that its block asks for. Nothing that it says is shown before it has passed. */
export async function runModerated(
  gateway: ModerationGateway,
  sides: NonNullable<Block['moderate']>,
  task: Task,
  attempt: Attempt,
  run: (attempt: Attempt) => Promise<BlockResult>,
): Promise<BlockResult> {
  const check = async (side: 'input' | 'output', value: Json): Promise<void> => {
    const reason = await gateway.check(textsIn(value), attempt.signal);
    if (reason === undefined) return;
    attempt.observe({ type: 'moderation.flagged', payload: { side, reason } });
    throw new Failure('moderation_flagged', `moderation flagged the ${side}: ${reason}`);
  };
  if (sides !== 'output') await check('input', inputOf(task));
  if (sides === 'input') return run(attempt);

  const lines: string[] = [];
  const observe = (observation: Observation): void => {
    if (observation.type === 'node.log') lines.push(...observation.payload.lines);
    if (observation.type === 'model.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
  };
  const result = await run({ ...attempt, observe }).catch((error: unknown) => {
    // What a script throws is its own text too.
    if (error instanceof Failure && error.code === 'code_error') return error;
    throw error;
  });
  await check('output', [result instanceof Failure ? result.message : result.output, lines]);
  for (const line of lines) attempt.observe({ type: 'node.log', payload: { lines: [line] } });
  if (result instanceof Failure) throw result;
  return result;
}
