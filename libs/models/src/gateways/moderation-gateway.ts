import * as z from 'zod';
import { type ConfigSource, Failure, parseJson } from '#contracts';
import { linearPattern } from '#language';
import type { ModelConfig } from '../settings/config.js';
import type { ModelDirectory } from '../settings/model-resolver.js';
import { type Endpoint, bearer, post, readText } from '../http/provider-request.js';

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

interface Rules {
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

async function askModel(endpoint: Endpoint, input: string, signal: AbortSignal): Promise<string | undefined> {
  const { name, id, provider } = endpoint;
  const response = await post(endpoint, '/moderations', bearer(provider), { model: id, input }, signal);
  const { results } = parseVerdict(name, await readText(endpoint, response));
  const flagged = results.find((result) => result.flagged);
  return (
    flagged &&
    `${name} flagged it: ${Object.keys(flagged.categories)
      .filter((category) => flagged.categories[category])
      .join(', ')}`
  );
}

export class ModerationGateway {
  constructor(
    private readonly config: ConfigSource<ModelConfig>,
    private readonly directory: ModelDirectory,
  ) {}

  /** Throws if moderation is not set up. */
  rules(): Rules {
    const { deny = [], model: name } = this.config.current().moderation ?? {};
    if (deny.length === 0 && !name)
      throw new Failure(
        'not_configured',
        `moderation is not set up; add "deny" or "model" under "moderation" in ${this.config.path}`,
      );
    const [model] = name ? this.directory.resolve(name) : [];
    if (!model) return { deny, model };
    const { provider } = model;
    if (!provider?.type.startsWith('openai'))
      throw new Failure(
        'not_configured',
        `moderation.model needs a provider with OpenAI's moderation API, which ${name} is not`,
      );
    return { deny, model: { ...model, provider } };
  }

  /** Gives the reason if any of the texts is flagged. The reason never quotes them. */
  async check(texts: string[], signal: AbortSignal): Promise<string | undefined> {
    const { deny, model } = this.rules();
    const denied = deny.findIndex((source) => texts.some((text) => linearPattern(source).test(text)));
    if (denied >= 0) return `it matches pattern ${denied + 1} of moderation.deny`;
    return model && texts.length > 0 ? askModel(model, texts.join('\n'), signal) : undefined;
  }
}
