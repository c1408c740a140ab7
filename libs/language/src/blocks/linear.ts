import * as z from 'zod';
import { warnOfLiteralTemplates } from '../warnings/literal-template.js';
import { blockType, exitNameSchema } from './block-type.js';
import { LLM_DEFAULTS, compileCall, llmKeys } from './llm.js';

export const linear = blockType({
  ...LLM_DEFAULTS,
  keys: llmKeys.extend({
    exits: z
      .record(exitNameSchema, z.string())
      .refine((exits) => Object.keys(exits).length > 0, 'must not be empty')
      .optional(),
  }),
  async compile(fields, context) {
    const exits = context.site.get('exits');
    warnOfLiteralTemplates(exits, "an exit's description is no template, so put the value in the prompt");
    return {
      type: 'linear',
      call: await compileCall(fields, context),
      choices: fields.exits,
      exits: exits.entries().map((exit) => exit.key),
    };
  },
});
