import * as z from 'zod';
import { jsonObjectSchema, jsonSchema } from './json-schema.js';
import { type Json, type JsonObject, findJsonError, parseJson } from './json.js';

// The messages between the host and a worker, and the model requests and answers that they carry.

const providerDataSchema = z.record(z.string(), jsonObjectSchema);

const toolCallSchema = z.strictObject({
  id: z.string(),
  name: z.string(),
  /** The arguments as JSON text, exactly as the model wrote them. */
  arguments: z.string(),
  /** Data that must be sent back to the provider with the call, such as a signature of the model's reasoning. */
  provider_data: providerDataSchema.optional(),
});

/** Model reasoning that led to tool calls. It must be sent back to the provider with the results of those calls. */
const thoughtSchema = z.strictObject({
  text: z.string(),
  /** How many of the answer's tool calls came before this reasoning. */
  calls_before: z.int(),
  provider_data: providerDataSchema,
});

export const chatMessageSchema = z.discriminatedUnion('role', [
  z.strictObject({ role: z.enum(['system', 'user']), content: z.string() }),
  z.strictObject({
    role: z.literal('assistant'),
    content: z.string(),
    tool_calls: z.array(toolCallSchema),
    thoughts: z.array(thoughtSchema).optional(),
  }),
  z.strictObject({ role: z.literal('tool'), content: z.string(), id: z.string(), name: z.string() }),
]);

export const modelRequestSchema = z.strictObject({
  model: z.string().max(300),
  messages: z.array(chatMessageSchema).min(1).max(10_000),
  schema: jsonObjectSchema.optional(),
});

export const modelAnswerSchema = z.object({
  text: z.string(),
  truncated: z.boolean(),
  tool_calls: z.array(toolCallSchema).optional(),
  thoughts: z.array(thoughtSchema).optional(),
});

const blockResultSchema = z.strictObject({
  output: jsonSchema,
  exit: z.string().max(200).optional(),
  /** The answer did not have the form that was asked for; `output` is then its text. */
  violation: z.string().max(1000).optional(),
});

const grantSchema = z.string().max(100);

/** The messages that a worker may send. The host treats them as untrusted input. */
const workerMessageSchema = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('hello'), token: z.string().max(100) }),
  z.strictObject({ type: z.literal('heartbeat') }),
  z.strictObject({
    type: z.literal('model'),
    grant: grantSchema,
    call: z.int(),
    request: modelRequestSchema,
  }),
  // A worker cannot invent a tool call: it can only give the index of one in the model's last answer.
  z.strictObject({ type: z.literal('tool'), grant: grantSchema, call: z.int(), index: z.int() }),
  z.strictObject({ type: z.literal('result'), grant: grantSchema, result: blockResultSchema }),
]);

export type ModelRequest = z.infer<typeof modelRequestSchema>;
export type ModelAnswer = z.infer<typeof modelAnswerSchema>;
export type ToolCall = z.infer<typeof toolCallSchema>;
export type Thought = z.infer<typeof thoughtSchema>;
export type WorkerMessage = z.infer<typeof workerMessageSchema>;
export type BlockResult = z.infer<typeof blockResultSchema>;

/** Returns the part of a message that may be arbitrary JSON, or null if it has none. */
function freeFormValueOf(message: WorkerMessage): Json | undefined {
  if (message.type === 'model') return message.request.schema;
  if (message.type === 'result') return message.result.output;
  return null;
}

/** Parses one line from a worker. Throws unless the line is a valid message. */
export function decodeWorkerMessage(line: string): WorkerMessage {
  const value = parseJson(line);
  const message = workerMessageSchema.parse(value);
  // Only the inner value is checked: it may use the full nesting limit, and the message around it adds more levels.
  const error = findJsonError(freeFormValueOf(message), Infinity);
  if (error) throw new Error(`a value ${error}`);
  return message;
}

/** The part of an `LlmRequest` that depends on the block's type. */
export type LlmJob =
  | { type: 'linear'; exits?: Record<string, string> }
  | { type: 'gate'; subject: Json }
  | { type: 'synthesize'; sources: JsonObject };

/** One attempt at an LLM block, with its templates rendered. */
export interface LlmRequest {
  job: LlmJob;
  model: string;
  prompt: string;
  system?: string;
  schema?: JsonObject;
  /** Why the previous attempt's answer was rejected. It is added to the prompt. */
  correction?: string;
}

/** The messages that the host sends to a worker. `call` is the number of the worker's call that is being answered. */
export type HostMessage =
  | { type: 'attempt'; grant: string; request: LlmRequest }
  /** The result of a call. For a tool call, the tool's result is in `answer.text`. */
  | { type: 'answer'; call: number; answer: ModelAnswer }
  /** The grant did not allow the call, or the call failed. Either way, the attempt is over. */
  | { type: 'refusal'; call: number; reason: string };

/** How a worker connects to the host. It is passed in `PINRUN_IPC_CONFIG_B64`, as JSON in base64. */
export interface IpcConfig {
  socket: string;
  token: string;
  heartbeat_ms: number;
}
