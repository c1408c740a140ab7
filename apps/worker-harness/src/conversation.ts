import {
  type Json,
  type JsonObject,
  type LlmRequest,
  type ModelAnswer,
  type ModelRequest,
  isJsonObject,
  jsonFault,
  parseJson,
} from '#contracts';
import { objectOf } from './object-schema.js';

/** The calls that the host makes for an attempt. It also ends a loop that goes on for too many steps. */
export interface Host {
  model(request: ModelRequest): Promise<ModelAnswer>;
  /** By its place among those of the model's last answer. */
  tool(index: number): Promise<ModelAnswer>;
}

/** The answer does not have the form that was asked for. */
export class Unreadable extends Error {
  constructor(
    message: string,
    readonly answer: string,
  ) {
    super(message);
  }
}

function parseObject({ text, truncated }: ModelAnswer): JsonObject {
  // Models that are only told about the schema, not held to it, like to fence their JSON.
  const trimmed = text.trim();
  const bare =
    trimmed.startsWith('```') && trimmed.endsWith('```')
      ? trimmed.slice(3, -3).replace(/^json/i, '')
      : trimmed;
  let value: Json;
  try {
    value = parseJson(bare);
  } catch {
    throw new Unreadable(
      truncated
        ? 'the answer was cut off by the token limit before its JSON ended; raise max_tokens'
        : 'the answer is not JSON',
      text,
    );
  }
  const fault = jsonFault(value);
  if (!fault && isJsonObject(value)) return value;
  throw new Unreadable(`the answer ${fault ?? 'must be a JSON object'}`, text);
}

/** One attempt's talk with its model. */
export class Conversation {
  constructor(
    private readonly request: LlmRequest,
    private readonly host: Host,
  ) {}

  /** Asks for text, or for a value of the given shape. */
  async answer(prompt: string, schema: JsonObject | undefined): Promise<Json> {
    if (!schema) return (await this.ask(prompt)).text;
    if (schema['type'] === 'object') return parseObject(await this.ask(prompt, schema));
    return (await this.fields(prompt, { answer: schema }))['answer'] ?? null;
  }

  /** Asks for an object with exactly these fields. */
  async fields(prompt: string, fields: Record<string, JsonObject>): Promise<JsonObject> {
    const answer = await this.ask(prompt, objectOf(fields));
    const value = parseObject(answer);
    const missing = Object.keys(fields).find((name) => !Object.hasOwn(value, name));
    if (missing) throw new Unreadable(`the answer lacks the field "${missing}"`, answer.text);
    return value;
  }

  private async ask(prompt: string, schema?: JsonObject): Promise<ModelAnswer> {
    const { model, system, correction } = this.request;
    const form = schema && `Answer with JSON alone, fitting this JSON Schema: ${JSON.stringify(schema)}`;
    const instructions = [system, form].filter(Boolean).join('\n\n');
    const content = correction
      ? `${prompt}\n\nYour last answer was not accepted: ${correction}. Answer again, and put that right.`
      : prompt;
    const messages: ModelRequest['messages'] = [{ role: 'user', content }];
    if (instructions) messages.unshift({ role: 'system', content: instructions });
    for (;;) {
      const answer = await this.host.model({ model, messages, schema });
      const { text, tool_calls, thoughts } = answer;
      if (!tool_calls) return answer;
      messages.push({ role: 'assistant', content: text, tool_calls, thoughts });
      for (const [index, { id, name }] of tool_calls.entries())
        messages.push({ role: 'tool', id, name, content: (await this.host.tool(index)).text });
    }
  }
}
