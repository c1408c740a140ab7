import { type BlockResult, Failure, type Json, type LlmRequest, parseJson } from '#contracts';
import type { Observation } from '#engine';
import { type Block, SegmentedText, type Task } from '#language';
import type { ModerationGateway } from '#models';
import type { Attempt, Executor } from './executor.js';

/**
 * Lists every key and scalar in a value, as text. The value is not checked as one JSON string, because JSON's escapes,
 * such as that of a line break, would keep a moderation pattern from matching.
 */
function collectTexts(value: Json | undefined): string[] {
  if (value === undefined || value === null) return [];
  if (Array.isArray(value)) return value.flatMap(collectTexts);
  return typeof value === 'object' ? Object.entries(value).flatMap(collectTexts) : [String(value)];
}

/** Converts rendered templates to JSON for an executor's `inputToModerate`, with each secret's name in its place. */
export function toJsonWithSecretNames(rendered: unknown[]): Json {
  return parseJson(
    JSON.stringify(rendered, (_key, value) =>
      value instanceof SegmentedText ? value.join((name) => name) : value,
    ),
  );
}

/** Collects the texts that a request sends to the model, for an executor's `inputToModerate`. */
export function collectPromptTexts({ job, prompt, system }: LlmRequest): Json {
  const texts = [system ?? null, prompt];
  if (job.type === 'gate') return [...texts, job.subject];
  return job.type === 'synthesize' ? [...texts, job.sources] : texts;
}

/** Whether a failure carries text that the block produced, such as a script's exception or an HTTP error's body. */
function containsBlockOutput({ code, details }: Failure): boolean {
  return code === 'code_error' || Boolean(details.process) || details.output !== undefined;
}

/**
 * Runs a task, and checks its input, its output or both, as the block's `moderate` key says. If the output is checked,
 * clients see nothing that the attempt produces until that check has passed.
 */
export async function runModerated(
  gateway: ModerationGateway,
  sides: NonNullable<Block['moderate']>,
  executor: Executor<Task['type']>,
  task: Task,
  attempt: Attempt,
): Promise<BlockResult> {
  const check = async (side: 'input' | 'output', value: Json): Promise<void> => {
    const reason = await gateway.check(collectTexts(value), {
      signal: attempt.signal,
      treeId: attempt.treeId,
      policy: () => attempt.callPolicy(),
    });
    if (reason === undefined) return;
    attempt.observe({ type: 'moderation.flagged', payload: { side, reason } });
    throw new Failure('moderation_flagged', `moderation flagged the ${side}: ${reason}`);
  };
  if (sides !== 'output') await check('input', executor.inputToModerate(task));
  if (sides === 'input') return executor.run(task, attempt);

  // Log lines wait for the check, and streamed text is dropped. Model and tool calls must be journalled at once, so
  // that a crash does not repeat them, but `withheld` hides their results from clients.
  const logLines: string[] = [];
  const observe = (observation: Observation): void => {
    if (observation.type === 'node.log') for (const line of observation.payload.lines) logLines.push(line);
    if (observation.type === 'model.waiting' || observation.type === 'model.started')
      attempt.observe(observation);
    if (observation.type === 'model.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
    if (observation.type === 'tool.called')
      attempt.observe({ ...observation, payload: { ...observation.payload, withheld: true } });
  };
  const outcome = await executor.run(task, { ...attempt, observe }).catch((error: unknown) => {
    if (error instanceof Failure && containsBlockOutput(error)) return error;
    throw error;
  });
  const output =
    outcome instanceof Failure ? [outcome.message, outcome.details.output ?? null] : outcome.output;
  await check('output', [output, logLines]);
  for (const line of logLines) attempt.observe({ type: 'node.log', payload: { lines: [line] } });
  if (outcome instanceof Failure) throw outcome;
  return outcome;
}
