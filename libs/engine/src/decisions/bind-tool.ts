import { type JsonObject, isJsonObject } from '#contracts';
import type { Block, BoundTool, Task, ToolChoice } from '#language';
import type { RunState } from '../state/types.js';
import { buildToolScope } from './template-scope.js';

/** As with a workflow's inputs, a parameter that the model leaves out gets its default, or null. */
function defaultArguments({ properties }: JsonObject): JsonObject {
  return Object.fromEntries(
    Object.entries(isJsonObject(properties) ? properties : {}).map(([name, schema]) => [
      name,
      (isJsonObject(schema) ? schema['default'] : null) ?? null,
    ]),
  );
}

/** Renders a tool's block for one call. A tool has no needs: it reads the run's inputs and its arguments. */
function prepareToolCall(run: RunState, block: Block, inputs: JsonObject, args: JsonObject): Task {
  const action = block.prepare({
    scope: buildToolScope(run, inputs, args),
    input: args,
    upstream: () => null,
    outputsOfNeeds: () => ({}),
    bindTool: (choice) => bindTool(run, choice),
  });
  if (action.kind === 'task') return action.task;
  if (action.kind === 'result') return { type: 'value', value: action.result.output };
  throw new Error(`a ${block.type} block cannot be a tool`);
}

/** Ties a tool to a run, so that an executor can turn each of the model's calls into a task. */
export function bindTool(run: RunState, choice: ToolChoice): BoundTool {
  if (choice.kind !== 'own') return choice;
  const { block, parameters } = choice;
  // The calls come when the decision is long over, so the inputs are read now.
  const inputs = 'script' in block ? {} : run.tree.values.read(run.inputs);
  return {
    kind: 'own',
    name: block.id,
    description: block.description ?? '',
    parameters,
    timeoutMs: block.timeoutMs,
    usesWorkspace: block.traits.usesWorkspace,
    // A script may be in a separate file, which `canonicalSource` does not cover, and it reads only its arguments.
    // The other types have templates, which may read the run's inputs.
    fingerprint: [block.canonicalSource, 'script' in block ? block.script.text : inputs],
    task: (args) => prepareToolCall(run, block, inputs, { ...defaultArguments(parameters.schema), ...args }),
  };
}
