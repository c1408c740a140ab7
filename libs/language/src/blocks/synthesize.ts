import { blockType } from './block-type.js';
import { LLM_DEFAULTS, compileCall, llmKeys } from './llm.js';

export const synthesize = blockType({
  ...LLM_DEFAULTS,
  keys: llmKeys,
  async compile(fields, context) {
    if (context.site.get('needs').items().length === 0) {
      context.site.reportKey(
        'missing_key',
        'a synthesize block works on the outputs of its needs; add needs, or use a linear block',
      );
    }
    return { type: 'synthesize', call: await compileCall(fields, context) };
  },
});
