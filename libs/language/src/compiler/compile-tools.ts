import * as z from 'zod';
import { type JsonObject, isJsonObject, jsonObjectSchema } from '#contracts';
import type { WorkflowContext } from '../blocks/shared/definition.js';
import { commonKeys } from '../blocks/shared/keys.js';
import { typesWith } from '../blocks/table.js';
import type { ToolChoice } from '../plan.js';
import type { VisibleNames } from '../templates/references.js';
import { compileContract } from '../values/contract.js';
import { warnAboutLiteralTemplates } from '../warnings/literal-template.js';
import { readFields } from '../yaml/read-fields.js';
import type { YamlValue } from '../yaml/yaml-value.js';
import { compileBlock } from './compile-block.js';

const TOOL_TYPES = typesWith('mayBeTool');
const BUILT_IN_TOOL_NAMES = ['files', 'http', 'read_file', 'write_file', 'list_files', 'http_request'];
const KEYS_NOT_IN_TOOL = Object.keys(commonKeys.shape).filter(
  (key) => !['type', 'description', 'timeout'].includes(key),
);

export const toolKeys = z.strictObject({
  description: z.string().min(1),
  parameters: jsonObjectSchema
    .refine((schema) => schema['type'] === 'object', 'must have type: object')
    .optional(),
});

async function compileTool(
  yaml: YamlValue,
  visible: VisibleNames,
  workflow: WorkflowContext,
): Promise<ToolChoice | undefined> {
  if (BUILT_IN_TOOL_NAMES.includes(yaml.key))
    yaml.reportAtKey('invalid_name', `"${yaml.key}" is the name of a built-in tool; choose another`);
  if (yaml.key.length > 64)
    yaml.reportAtKey('invalid_name', "providers take at most 64 characters in a tool's name");
  if (!TOOL_TYPES.includes(yaml.get('type').scalarText ?? '')) {
    yaml.get('type').report('invalid_value', `a tool's type must be one of: ${TOOL_TYPES.join(', ')}`);
    return undefined;
  }
  for (const entry of yaml.pick(KEYS_NOT_IN_TOOL).entries())
    entry.reportAtKey('unsupported_key', `"${entry.key}" does not apply to a tool`);
  const fields = readFields(yaml.pick(['description', 'parameters']), toolKeys);
  const schema: JsonObject = fields.parameters ?? { type: 'object', properties: {} };
  warnAboutLiteralTemplates(
    yaml.get('description'),
    "a tool's description is no template, so put the value in the prompt",
  );
  const parameters = compileContract(yaml.get('parameters'), schema);
  const args =
    isJsonObject(schema['properties']) && !schema['additionalProperties']
      ? Object.keys(schema['properties'])
      : 'any';
  const block = await compileBlock(
    yaml.omit([...KEYS_NOT_IN_TOOL, 'parameters']),
    [],
    { ...visible, args },
    workflow,
  );
  return block && parameters && { kind: 'own', block, parameters };
}

/** Compiles the workflow's `tools` key, and adds each tool to `workflow.tools`, where its blocks look them up. */
export async function compileTools(
  tools: YamlValue,
  visible: VisibleNames,
  workflow: WorkflowContext,
): Promise<void> {
  for (const yaml of tools.entries())
    workflow.tools.set(yaml.key, await compileTool(yaml, visible, workflow));
}
