import * as z from 'zod';
import { type JsonObject, isJsonObject, jsonObjectSchema } from '#contracts';
import type { WorkflowContext } from './blocks/shared/definition.js';
import { commonKeys } from './blocks/shared/keys.js';
import { typesWith } from './blocks/table.js';
import { compileBlock } from './compile-block.js';
import { compileContract } from './contract.js';
import type { ToolChoice } from './plan.js';
import type { Visible } from './references.js';
import { readFields } from './source/fields.js';
import type { Site } from './source/site.js';
import { warnOfLiteralTemplates } from './warnings/literal-template.js';

const TOOL_TYPES = typesWith('mayBeTool');
const BUILT_IN = ['files', 'http', 'read_file', 'write_file', 'list_files', 'http_request'];
const NOT_IN_TOOL = Object.keys(commonKeys.shape).filter(
  (key) => !['type', 'description', 'timeout'].includes(key),
);

export const toolKeys = z.strictObject({
  description: z.string().min(1),
  parameters: jsonObjectSchema
    .refine((schema) => schema['type'] === 'object', 'must have type: object')
    .optional(),
});

async function compileTool(
  site: Site,
  visible: Visible,
  workflow: WorkflowContext,
): Promise<ToolChoice | undefined> {
  if (BUILT_IN.includes(site.key))
    site.reportKey('invalid_name', `"${site.key}" is the name of a built-in tool; choose another`);
  if (site.key.length > 64)
    site.reportKey('invalid_name', "providers take at most 64 characters in a tool's name");
  if (!TOOL_TYPES.includes(site.get('type').written ?? '')) {
    site.get('type').report('invalid_value', `a tool's type must be one of: ${TOOL_TYPES.join(', ')}`);
    return undefined;
  }
  for (const key of site.only(NOT_IN_TOOL).entries())
    key.reportKey('unsupported_key', `"${key.key}" does not apply to a tool`);
  const schema: JsonObject = readFields(site.only(['description', 'parameters']), toolKeys).parameters ?? {
    type: 'object',
    properties: {},
  };
  warnOfLiteralTemplates(
    site.get('description'),
    "a tool's description is no template, so put the value in the prompt",
  );
  const parameters = compileContract(site.get('parameters'), schema);
  const args =
    isJsonObject(schema['properties']) && !schema['additionalProperties']
      ? Object.keys(schema['properties'])
      : 'any';
  const block = await compileBlock(
    site.without([...NOT_IN_TOOL, 'parameters']),
    [],
    { ...visible, args },
    workflow,
  );
  return block && parameters && { kind: 'own', block, parameters };
}

/** Adds the workflow's own tools to its context. */
export async function compileTools(tools: Site, visible: Visible, workflow: WorkflowContext): Promise<void> {
  for (const site of tools.entries())
    workflow.tools.set(site.key, await compileTool(site, visible, workflow));
}
