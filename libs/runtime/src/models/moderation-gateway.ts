import { z } from 'zod';
import { Failure } from '#contracts';
import { linearPattern } from '#language';
import type { ConfigFile } from '../settings/config-file.js';
import type { ModelDirectory, Provider } from './model-directory.js';
import { httpFailure, networkFailure } from './provider-errors.js';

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
  model: { name: string; id: string; provider: Provider } | undefined;
}

async function askModel(
  { name, id, provider }: NonNullable<Rules['model']>,
  text: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  let response: Response;
  let body: string;
  try {
    response = await fetch(`${provider.baseUrl}/moderations`, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        ...(provider.key && { authorization: `Bearer ${provider.key}` }),
      },
      body: JSON.stringify({ model: id, input: text }),
      redirect: 'manual',
      signal,
    });
    body = await response.text();
  } catch (error) {
    throw networkFailure(name, provider, error);
  }
  if (!response.ok)
    throw httpFailure(name, provider, {
      status: response.status,
      headers: Object.fromEntries(response.headers),
      message: '',
      body,
    });

  const verdict = verdictSchema.safeParse(await new Response(body).json().catch(() => undefined));
  if (!verdict.success) throw new Failure('provider_error', `${name} gave no verdict that could be read`);
  const flagged = verdict.data.results.find((result) => result.flagged);
  return (
    flagged &&
    `${name} flagged it: ${Object.keys(flagged.categories)
      .filter((category) => flagged.categories[category])
      .join(', ')}`
  );
}

export class ModerationGateway {
  constructor(
    private readonly config: ConfigFile,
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
