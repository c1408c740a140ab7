import type { JsonObject, ModelAnswer, ToolCall } from '#contracts';
import { type CompletionRequest, parseToolArguments } from './completion.js';
import { type GeminiApi, type GeminiSchema, toGeminiSchema } from './gemini-schema.js';
import { propertiesOf } from './schema-expander.js';
import { withProperties } from './schema-support.js';

/** Whether a model behind Chat Completions is Gemini, at Google's own compatible addresses or through a gateway. */
export function isGeminiModel(id: string): boolean {
  return /(^|\/)gemini-/i.test(id);
}

/** Returns a tool's `parameters` for Chat Completions. OpenAI needs `properties`, and Gemini rejects empty ones. */
export function toChatParameters(parameters: JsonObject, modelId: string): JsonObject | undefined {
  const isEmpty = Object.keys(propertiesOf(parameters)).length === 0;
  return isEmpty && isGeminiModel(modelId) ? undefined : withProperties(parameters);
}

function decodeCall(call: ToolCall, converted: GeminiSchema | undefined): ToolCall {
  const input = parseToolArguments(call);
  const decoded = JSON.stringify(converted?.decode(input) ?? input);
  // Arguments that are not valid JSON stay as they are, so that the model is told so.
  return decoded === JSON.stringify(input) ? call : { ...call, arguments: decoded };
}

/** Sends a request with its tools' schemas in Gemini's dialect, and returns tool calls that suit the original schemas. */
export async function withGeminiTools(
  completion: CompletionRequest,
  api: GeminiApi,
  send: (completion: CompletionRequest) => Promise<ModelAnswer>,
): Promise<ModelAnswer> {
  const schemas = new Map<string, GeminiSchema>();
  const tools = completion.tools.map((tool) => {
    const converted = toGeminiSchema(tool.parameters, api);
    schemas.set(tool.name, converted);
    return { ...tool, parameters: converted.schema };
  });
  const answer = await send({ ...completion, tools });
  if (!answer.tool_calls) return answer;
  return { ...answer, tool_calls: answer.tool_calls.map((call) => decodeCall(call, schemas.get(call.name))) };
}
