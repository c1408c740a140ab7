import { type BlockResult, Failure, type Json, type LlmRequest, parseJson } from '#contracts';
import type { Observation } from '#engine';
import { type Block, Pieces, type Task } from '#language';
import type { ModerationGateway } from '#models';
import type { Attempt, Executor } from './executor.js';

/** The texts in a value, keys too, as they are: in JSON, an escaped line break would hide from a pattern. */
function textsIn(value: Json | undefined): string[] {
  if (value === undefined || value === null) return [];
  if (Array.isArray(value)) return value.flatMap(textsIn);
  return typeof value === 'object' ? Object.entries(value).flatMap(textsIn) : [String(value)];
}

/** For an executor's `inputToModerate`: rendered templates as JSON, in which each secret is only its name. */
export function withSecretNames(rendered: unknown[]): Json {
  return parseJson(
    JSON.stringify(rendered, (_key, value) => (value instanceof Pieces ? value.join(String) : value)),
  );
}

/** For an executor's `inputToModerate`: all the text that a request puts before the model. */
export function promptTexts({ job, prompt, system }: LlmRequest): Json {
  const texts = [system ?? null, prompt];
  if (job.type === 'gate') return [...texts, job.subject];
  return job.type === 'synthesize' ? [...texts, job.sources] : texts;
}

/** Runs an attempt between the checks that its block asks for. Nothing that it says is shown before it has passed. */
export async function runModerated(
  gateway: ModerationGateway,
  sides: NonNullable<Block['moderate']>,
  executor: Executor<Task['type']>,
  task: Task,
  attempt: Attempt,
): Promise<BlockResult> {
  const check = async (side: 'input' | 'output', value: Json): Promise<void> => {
    const reason = await gateway.check(textsIn(value), attempt.signal);
    if (reason === undefined) return;
    attempt.observe({ type: 'moderation.flagged', payload: { side, reason } });
    throw new Failure('moderation_flagged', `moderation flagged the ${side}: ${reason}`);
  };
  if (sides !== 'output') await check('input', executor.inputToModerate(task));
  if (sides === 'input') return executor.run(task, attempt);

  const lines: string[] = [];
  const observe = (observation: Observation): void => {
    if (observation.type === 'node.log') for (const line of observation.payload.lines) lines.push(line);
    if (observation.type === 'model.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
    if (observation.type === 'tool.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
  };
  const result = await executor.run(task, { ...attempt, observe }).catch((error: unknown) => {
    // What a script throws, or a server says in refusing, is its own text too.
    if (
      error instanceof Failure &&
      (error.code === 'code_error' || error.details.process || error.details.output !== undefined)
    )
      return error;
    throw error;
  });
  await check('output', [
    result instanceof Failure ? [result.message, result.details.output ?? null] : result.output,
    lines,
  ]);
  for (const line of lines) attempt.observe({ type: 'node.log', payload: { lines: [line] } });
  if (result instanceof Failure) throw result;
  return result;
}
