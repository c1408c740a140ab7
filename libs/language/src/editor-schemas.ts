import * as z from 'zod';
import { type JsonObject, jsonObjectSchema } from '#contracts';
import { commonKeys } from './blocks/shared/keys.js';
import { llmKeys } from './blocks/shared/llm-call.js';
import { BLOCK_DEFINITIONS, typesWith } from './blocks/table.js';
import { caseKeys, mockKeys } from './compile-suite.js';
import { toolKeys } from './compile-tools.js';
import { triggerKeys } from './compile-trigger.js';
import { workflowKeys } from './compile-workflow.js';

/** The compiler reads nested maps in steps of their own, so `nested` says what they hold. */
function describe(shape: z.ZodRawShape, nested: JsonObject = {}): JsonObject {
  const {
    $schema: _dialect,
    properties,
    ...rest
  } = jsonObjectSchema.parse(
    z.toJSONSchema(z.strictObject(shape), { io: 'input', target: 'draft-7', unrepresentable: 'any' }),
  );
  const own = jsonObjectSchema.parse(properties);
  return {
    ...rest,
    properties: { ...own, ...Object.fromEntries(Object.entries(nested).filter(([key]) => key in own)) },
  };
}

function mapOf(schema: JsonObject): JsonObject {
  return { type: 'object', additionalProperties: schema };
}

function byType(types: string[], keysOf: (type: string) => JsonObject): JsonObject {
  const cases = types.map((type) => ({
    if: { not: { properties: { type: { const: type } }, required: ['type'] } },
    else: keysOf(type),
  }));
  return { type: 'object', required: ['type'], properties: { type: { enum: types } }, allOf: cases };
}

function blockKeys(type: string): JsonObject {
  const { keys, unsupportedKeys = {} } = BLOCK_DEFINITIONS.get(type) ?? {};
  const common = Object.entries(commonKeys.shape).filter(([key]) => !(key in unsupportedKeys));
  return describe(
    { ...Object.fromEntries(common), ...keys?.shape },
    {
      blocks: mapOf({ $ref: '#/definitions/block' }),
      branches: mapOf(describe(llmKeys.shape)),
      undo: {
        allOf: [{ $ref: '#/definitions/block' }],
        properties: { type: { enum: typesWith('mayBeUndo') } },
      },
    },
  );
}

function toolSchema(type: string): JsonObject {
  return describe({
    ...commonKeys.pick({ type: true, timeout: true }).shape,
    ...toolKeys.shape,
    ...BLOCK_DEFINITIONS.get(type)?.keys.shape,
  });
}

/** JSON Schemas for editors, made from the schemas that the compiler reads with. */
export function editorSchemas(): { workflow: JsonObject; test: JsonObject } {
  const $schema = 'http://json-schema.org/draft-07/schema#';
  const mock = describe(mockKeys.shape);
  const nested = {
    inputs: mapOf({ type: 'object' }),
    blocks: mapOf({ $ref: '#/definitions/block' }),
    tools: mapOf(byType(typesWith('mayBeTool'), toolSchema)),
    triggers: mapOf(describe(triggerKeys.shape)),
  };
  return {
    workflow: {
      $schema,
      title: 'Pinrun workflow',
      ...describe(workflowKeys.shape, nested),
      definitions: { block: byType([...BLOCK_DEFINITIONS.keys()], blockKeys) },
    },
    test: {
      $schema,
      title: 'Pinrun workflow test',
      ...describe(
        { cases: z.object({}) },
        {
          cases: mapOf(
            describe(caseKeys.shape, { mock: mapOf({ anyOf: [mock, { type: 'array', items: mock }] }) }),
          ),
        },
      ),
    },
  };
}
