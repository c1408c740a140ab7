// The changes that make a Chat Completions request acceptable to a server that has rejected it. Servers have no common
// code for such errors, so each change is recognised by the wording of the server's message.

import type { CompletionRequest } from '../completion/completion.js';
import { quotesModelOutput } from '../http/provider-errors.js';

/** The body of a request, and the API that it is for. */
export interface OpenAiRequest {
  api: 'chat' | 'responses';
  body: Record<string, unknown>;
}

export interface Adaptation {
  /** Whether the server's message asks for this change. */
  isAskedFor(message: string): boolean;
  /** Returns the changed request, or undefined if the request has nothing to change in this way. */
  apply(request: OpenAiRequest, completion: CompletionRequest): OpenAiRequest | undefined;
  /**
   * The parts of the original request that the rejection may depend on. The change is remembered only for requests
   * that share them.
   */
  scope?(request: OpenAiRequest): unknown;
}

const UNSUPPORTED =
  /unsupported|(not|n't) (currently |yet )?(support|allowed|permitted|enabled|available)|unavailable|unrecognized|unknown|unexpected|deprecated|only .{1,30} allowed/i;
/** A value that is out of range is the workflow's mistake, which leaving the field out would hide. */
const OUT_OF_RANGE = /between|range|at (most|least)|(greater|less|more) than|above|below|too (large|many)/i;
/** Errors that no adaptation mends, although they may name a field: a prompt that is too long, and a tool's schema. */
const UNRELATED = /context[ _](length|size|window)|too long|for (function|tool) ['"`]|tools[.[]\d/i;
const RESPONSE_FORMAT = /response[_ ]?format|json[_ ](schema|object|mode)|structured outputs?|grammar/i;
/** Ways to reject a type of response format that do not call it unsupported. */
const WRONG_FORMAT_TYPE = /must be (one of|')|should be '|enabled only/i;
/** Signs that a message is about what one schema holds. */
const SCHEMA_CONTENT =
  /(invalid|unsupported|unrecognized|this|provided) (json )?schema|[./]schema|keyword|grammar|propert|pattern|\$(ref|defs)|(any|one|all)Of|\b(min|max)[a-z]|items/i;

const SAMPLING_FIELDS = ['temperature', 'top_p', 'stop', 'seed', 'reasoning_effort'];

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/**
 * Returns a test of whether a message says that the field is not supported. xAI names fields in camel case,
 * and the Responses API has `reasoning.effort`.
 */
function rejectsField(field: string): Adaptation['isAskedFor'] {
  const name = new RegExp(`\\b${field.replaceAll('_', '[_.]?')}\\b`, 'i');
  return (message) => name.test(message) && UNSUPPORTED.test(message) && !OUT_OF_RANGE.test(message);
}

/** Leaves a field out, or sends its value under `newName`. */
function replaceField(field: string, newName?: string): Adaptation {
  return {
    isAskedFor: rejectsField(field),
    apply: ({ api, body: { [field]: value, ...others } }) =>
      value === undefined ? undefined : { api, body: { ...others, ...(newName && { [newName]: value }) } },
  };
}

function rejectsRole(message: string, role: string): boolean {
  return (
    new RegExp(`\\b${role}\\b`, 'i').test(message) &&
    /role|instruction|(system|developer) (message|prompt)/i.test(message) &&
    (UNSUPPORTED.test(message) || /invalid role/i.test(message))
  );
}

function renameRole(role: string, newRole: string): Adaptation['apply'] {
  return ({ api, body }) => {
    const [first, ...others] = [body['messages']].flat();
    if (!isRecord(first) || first['role'] !== role) return undefined;
    return { api, body: { ...body, messages: [{ ...first, role: newRole }, ...others] } };
  };
}

/** Puts the system prompt into the first user message, because some chat templates reject two of those in a row. */
function mergeSystemPrompt({ api, body }: OpenAiRequest): OpenAiRequest | undefined {
  const [first, second, ...others] = [body['messages']].flat();
  if (!isRecord(first) || first['role'] === 'user' || !isRecord(second)) return undefined;
  const [system, prompt] = [first['content'], second['content']];
  if (typeof system !== 'string' || typeof prompt !== 'string') return undefined;
  return { api, body: { ...body, messages: [{ ...second, content: `${system}\n\n${prompt}` }, ...others] } };
}

/** Replaces a response format of this type. The schema is also in the prompt, so the model still knows it. */
function replaceFormat(type: string, newFormat: object | undefined): Adaptation['apply'] {
  return ({ api, body: { response_format: format, ...others } }, { schema }) =>
    schema && isRecord(format) && format['type'] === type
      ? { api, body: { ...others, ...(newFormat && { response_format: newFormat }) } }
      : undefined;
}

function hasTools({ body }: OpenAiRequest): boolean {
  return body['tools'] !== undefined;
}

/** A model may reject a sampling field only at one reasoning effort, with tools, or beside another such field. */
function samplingScope(request: OpenAiRequest): unknown {
  const { body } = request;
  const sentFields = SAMPLING_FIELDS.filter((field) => body[field] !== undefined);
  return [body['reasoning_effort'], hasTools(request), sentFields];
}

/** The adaptations, in the order in which they are considered and in which remembered ones are applied. */
export const ADAPTATIONS: Adaptation[] = [
  // Some OpenAI models accept tools, or any request, only through the Responses API. The AI SDK builds that request,
  // so the body keeps only the fields that can still be left out.
  {
    // Azure says only that the model does not take Chat Completions.
    isAskedFor: (message) => /v1\/responses|chatCompletion operation does not work/.test(message),
    apply: ({ api }, { temperature, settings }) => {
      const body = { temperature, top_p: settings?.topP, reasoning_effort: settings?.reasoning };
      return api === 'chat' ? { api: 'responses', body } : undefined;
    },
    scope: hasTools,
  },
  replaceField('max_tokens', 'max_completion_tokens'),
  replaceField('max_completion_tokens', 'max_tokens'),
  replaceField('stream_options'),
  ...SAMPLING_FIELDS.map((field) => ({ ...replaceField(field), scope: samplingScope })),
  { isAskedFor: (message) => rejectsRole(message, 'developer'), apply: renameRole('developer', 'system') },
  // Only OpenAI's wording leads to the `developer` role. The chat template of another server might drop such a message.
  {
    isAskedFor: (message) => message.includes("does not support 'system'"),
    apply: renameRole('system', 'developer'),
  },
  { isAskedFor: (message) => rejectsRole(message, '(system|developer)'), apply: mergeSystemPrompt },
  // The server takes no schema at all.
  {
    isAskedFor: (message) =>
      RESPONSE_FORMAT.test(message) &&
      (UNSUPPORTED.test(message) || WRONG_FORMAT_TYPE.test(message)) &&
      !SCHEMA_CONTENT.test(message),
    apply: replaceFormat('json_schema', { type: 'json_object' }),
    scope: hasTools,
  },
  // The server may only object to this schema, so other schemas are still sent.
  {
    isAskedFor: (message) => RESPONSE_FORMAT.test(message),
    apply: replaceFormat('json_schema', { type: 'json_object' }),
    scope: (request) => [hasTools(request), request.body['response_format']],
  },
  {
    isAskedFor: (message) => RESPONSE_FORMAT.test(message),
    apply: replaceFormat('json_object', undefined),
    scope: hasTools,
  },
];

/** Returns the adaptations that a server's message asks for. */
export function findAdaptations(message: string): Adaptation[] {
  if (UNRELATED.test(message) || quotesModelOutput(message)) return [];
  return ADAPTATIONS.filter((adaptation) => adaptation.isAskedFor(message));
}
