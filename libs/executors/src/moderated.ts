import { type BlockResult, Failure, type Json, parseJson } from '#contracts';
import type { Observation, Task } from '#engine';
import { type Block, Pieces } from '#language';
import type { ModerationGateway } from '#models';
import type { Attempt } from './executor.js';

/** The texts in a value, keys too, as they are: in JSON, an escaped line break would hide from a pattern. */
function textsIn(value: Json | undefined): string[] {
  if (value === undefined || value === null) return [];
  if (Array.isArray(value)) return value.flatMap(textsIn);
  return typeof value === 'object' ? Object.entries(value).flatMap(textsIn) : [String(value)];
}

function inputOf(task: Task): Json {
  if (task.type === 'value') return task.value;
  if (task.type === 'artifacts') return null;
  if ('script' in task) return task.input;
  if (!('request' in task)) {
    // Secrets stay names.
    const sent =
      task.type === 'shell'
        ? [task.env, task.stdin, task.loop]
        : [task.url, task.query, task.headers, task.body];
    return parseJson(
      JSON.stringify(sent, (_key, value) => (value instanceof Pieces ? value.join(String) : value)),
    );
  }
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
    if (observation.type === 'node.log') for (const line of observation.payload.lines) lines.push(line);
    if (observation.type === 'model.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
    if (observation.type === 'tool.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
  };
  const result = await run({ ...attempt, observe }).catch((error: unknown) => {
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
