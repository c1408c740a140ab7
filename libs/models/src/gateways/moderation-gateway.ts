import * as z from 'zod';
import { type ConfigSource, Failure, parseJson } from '#contracts';
import { compileUserPattern } from '#language';
import type { CompletionHooks } from '../completion/completion.js';
import { type Endpoint, bearerHeader, postJson, readText } from '../http/provider-request.js';
import type { ModelConfig } from '../settings/config.js';
import type { ModelResolver } from '../settings/model-resolver.js';
import type { ModelCallHooks } from './call-hooks.js';
import type { SendRequest } from './metered-request.js';
import type { ModelGateway } from './model-gateway.js';

const verdictSchema = z.object({
  results: z
    .array(
      z.object({
        flagged: z.boolean(),
        categories: z.record(z.string(), z.boolean().nullable()).default({}),
      }),
    )
    .min(1),
});

interface ModerationRules {
  /** Regular expressions in RE2 syntax. */
  deny: string[];
  model: Endpoint | undefined;
}

function parseVerdict(name: string, body: string): z.infer<typeof verdictSchema> {
  try {
    return verdictSchema.parse(parseJson(body));
  } catch {
    throw new Failure('provider_error', `${name} gave no verdict that could be read`);
  }
}

/** Calls OpenAI's moderation API. Returns the reason if the input is flagged. */
async function callModerationApi(
  endpoint: Endpoint,
  input: string,
  hooks: CompletionHooks,
): Promise<string | undefined> {
  const { name, id, provider } = endpoint;
  const response = await postJson(
    endpoint,
    '/moderations',
    bearerHeader(provider),
    { model: id, input },
    hooks,
  );
  const { results } = parseVerdict(name, await readText(endpoint, response));
  const flagged = results.find((result) => result.flagged);
  if (!flagged) return undefined;
  const categories = Object.keys(flagged.categories).filter((category) => flagged.categories[category]);
  return `${name} flagged it: ${categories.join(', ')}`;
}

/** The attempt whose text is checked. */
type Caller = Pick<ModelCallHooks, 'signal' | 'treeId' | 'policy'>;

/** A moderation call is free, so it has no budget and no events. It is limited, and waits, like any model call. */
function createUnrecordedHooks({ signal, treeId, policy }: Caller, input: string): ModelCallHooks {
  let throttledMs = 0;
  return {
    signal,
    treeId,
    suspension: undefined,
    budget: { findError: () => undefined, reserve: () => Promise.resolve({ settle: () => undefined }) },
    maxTokens: 0,
    policy: () => ({ ...policy(), throttledMs }),
    promptLength: () => input.length,
    onDelta: () => undefined,
    recordWait: ({ delay_ms = 0 }) => (throttledMs += delay_ms),
    recordStart: () => Promise.resolve(),
    recordCall: () => undefined,
  };
}

/**
 * Checks text against the `moderation` section of config.yaml: first its deny patterns, then its model. The executors
 * call it for the input and output of blocks that have `moderate`.
 */
export class ModerationGateway {
  constructor(
    private readonly config: ConfigSource<ModelConfig>,
    private readonly resolver: ModelResolver,
    private readonly models: ModelGateway,
  ) {}

  /** Returns the current rules. Throws if moderation is not configured, or its model cannot be used. */
  resolveRules(): ModerationRules {
    const { deny = [], model: name } = this.config.current().moderation ?? {};
    if (deny.length === 0 && !name)
      throw new Failure(
        'not_configured',
        `moderation is not set up; add "deny" or "model" under "moderation" in ${this.config.path}`,
      );
    const [model] = name ? this.resolver.resolve(name) : [];
    if (!model) return { deny, model };
    const { provider } = model;
    if (!provider?.type.startsWith('openai'))
      throw new Failure(
        'not_configured',
        `moderation.model needs a provider with OpenAI's moderation API, which ${name} is not`,
      );
    return { deny, model: { ...model, provider } };
  }

  /** Returns the reason if any of the texts is flagged. The reason never quotes the texts. */
  async check(texts: string[], caller: Caller): Promise<string | undefined> {
    const { deny, model } = this.resolveRules();
    const matchIndex = deny.findIndex((source) =>
      texts.some((text) => compileUserPattern(source).test(text)),
    );
    if (matchIndex >= 0) return `it matches pattern ${matchIndex + 1} of moderation.deny`;
    if (!model || texts.length === 0) return undefined;
    const input = texts.join('\n');
    const send: SendRequest = async (_model, hooks) => ({
      text: (await callModerationApi(model, input, hooks)) ?? '',
      truncated: false,
    });
    const { text: reason } = await this.models.callWithFallback(
      model.name,
      send,
      createUnrecordedHooks(caller, input),
    );
    return reason || undefined;
  }
}
