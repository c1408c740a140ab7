import {
  type Json,
  type JsonObject,
  type LlmRequest,
  type ModelAnswer,
  type ModelRequest,
  isJsonObject,
  findJson,
  findJsonError,
} from '#contracts';
import { buildObjectSchema } from './object-schema.js';

/** The calls that the host makes on behalf of an attempt. The host also stops a tool loop that exceeds `max_steps`. */
export interface HostClient {
  callModel(request: ModelRequest): Promise<ModelAnswer>;
  /** Runs the tool call at this index in the model's last answer. The tool's result is in `text`. */
  callTool(index: number): Promise<ModelAnswer>;
}

/** The model's answer does not have the requested form. `runBlock` reports this to the host as a `violation`. */
export class InvalidAnswerError extends Error {
  constructor(
    message: string,
    readonly answer: string,
  ) {
    super(message);
  }
}

function parseObject(answer: ModelAnswer): JsonObject {
  const found = findJson(answer);
  if ('error' in found) throw new InvalidAnswerError(`the answer ${found.error}`, answer.text);
  const { value } = found;
  const jsonError = findJsonError(value);
  if (!jsonError && isJsonObject(value)) return value;
  throw new InvalidAnswerError(`the answer ${jsonError ?? 'must be a JSON object'}`, answer.text);
}

/**
 * One attempt's conversation with its model. The block implementations in blocks/ call it with a prompt, and it
 * builds the messages, runs the tool loop and parses the final answer.
 */
export class Conversation {
  constructor(
    private readonly request: LlmRequest,
    private readonly host: HostClient,
  ) {}

  /** Asks for a value that fits the schema, or for plain text if there is no schema. */
  async askForValue(prompt: string, schema: JsonObject | undefined): Promise<Json> {
    if (!schema) return (await this.runToolLoop(prompt)).text;
    if (schema['type'] === 'object') return parseObject(await this.runToolLoop(prompt, schema));
    return (await this.askForFields(prompt, { answer: schema }))['answer'] ?? null;
  }

  /** Asks for an object with exactly these fields. */
  async askForFields(prompt: string, fields: Record<string, JsonObject>): Promise<JsonObject> {
    const answer = await this.runToolLoop(prompt, buildObjectSchema(fields));
    const value = parseObject(answer);
    const missing = Object.keys(fields).find((name) => !Object.hasOwn(value, name));
    if (missing) throw new InvalidAnswerError(`the answer lacks the field "${missing}"`, answer.text);
    return value;
  }

  /** Calls the model, and runs the tools that it asks for, until it answers without a tool call. */
  private async runToolLoop(prompt: string, schema?: JsonObject): Promise<ModelAnswer> {
    const { model, system, correction } = this.request;
    const formatInstruction =
      schema && `Answer with JSON alone, fitting this JSON Schema: ${JSON.stringify(schema)}`;
    const instructions = [system, formatInstruction].filter(Boolean).join('\n\n');
    const content = correction
      ? `${prompt}\n\nYour last answer was not accepted: ${correction}. Answer again, and put that right.`
      : prompt;
    const messages: ModelRequest['messages'] = [{ role: 'user', content }];
    if (instructions) messages.unshift({ role: 'system', content: instructions });
    for (;;) {
      const answer = await this.host.callModel({ model, messages, schema });
      const { text, tool_calls, thoughts } = answer;
      if (!tool_calls) return answer;
      messages.push({ role: 'assistant', content: text, tool_calls, thoughts });
      for (const [index, { id, name }] of tool_calls.entries())
        messages.push({ role: 'tool', id, name, content: (await this.host.callTool(index)).text });
    }
  }
}
