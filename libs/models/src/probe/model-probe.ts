import * as z from 'zod';
import { Failure, type ModelAnswer, findJson, isTransientCode } from '#contracts';
import { formatDuration } from '#language';
import { completeWithModel } from '../clients/complete.js';
import {
  type Message,
  type TokenCount,
  type ToolDescription,
  parseToolArguments,
} from '../completion/completion.js';
import { IdleTimer } from '../gateways/idle-timer.js';
import type { Model } from '../settings/model-resolver.js';

/** Leaves room for a model's reasoning, and with the prompt still fits a context of 4,096 tokens. */
const MAX_TOKENS = 3000;
const MAX_QUOTE_LENGTH = 200;

const TOOL: ToolDescription = {
  name: 'get_temperature',
  description: "Returns a city's current temperature in degrees Celsius.",
  parameters: { type: 'object', properties: { city: { type: 'string' } }, required: ['city'] },
};
const SCHEMA = {
  type: 'object',
  properties: { celsius: { type: 'number' } },
  required: ['celsius'],
  additionalProperties: false,
};
const answerSchema = z.strictObject({ celsius: z.number() });

/** Builds the first messages of a conversation, with the instruction that an LLM block adds for its schema. */
function startConversation(prompt: string): Message[] {
  return [
    {
      role: 'system',
      content: `Answer with JSON alone, fitting this JSON Schema: ${JSON.stringify(SCHEMA)}`,
    },
    { role: 'user', content: prompt },
  ];
}

/** One thing that the probe tried. Without a `problem`, it works. */
export interface Finding {
  feature: string;
  problem: string | undefined;
}

function quote(text: string): string {
  return JSON.stringify(text.slice(0, MAX_QUOTE_LENGTH));
}

function findToolCallProblem({ text, tool_calls: calls }: ModelAnswer): string | undefined {
  const remedy = 'blocks with tools need another model, or tool calling turned on in its server';
  if (!calls) return `it answered ${quote(text)} and did not call the tool; ${remedy}`;
  const wrongCall = calls.find(
    (call) => call.name !== TOOL.name || typeof parseToolArguments(call)['city'] !== 'string',
  );
  return (
    wrongCall &&
    `it made the call ${quote(`${wrongCall.name} ${wrongCall.arguments}`)}, which does not fit the tool; ${remedy}`
  );
}

function findJsonProblem(answer: ModelAnswer): string | undefined {
  const remedy = 'gates and blocks with an output_schema need another model';
  if (answer.tool_calls) return `it called a tool when it should have answered; ${remedy}`;
  const found = findJson(answer);
  if ('value' in found && answerSchema.safeParse(found.value).success) return undefined;
  const error = 'error' in found ? found.error : 'does not fit the schema';
  return `the answer ${quote(answer.text)} ${error}; ${remedy}`;
}

/**
 * Tries a tool loop and a schema on one model, for `pinrun doctor --probe`. It calls the model's client directly, so
 * there is no retry, fallback, limit or journal.
 */
export class ModelProbe {
  readonly findings: Finding[] = [];
  /** The token counts of each call for which the provider reported them. */
  readonly usages: TokenCount[] = [];
  callCount = 0;
  answerCount = 0;
  /** Set after a failure that any other request would meet too, such as a bad key. */
  private isUnavailable = false;
  private readonly signal: AbortSignal;

  /** `timeLimitMs` is for all the calls together. */
  constructor(
    private readonly model: Model,
    private readonly timeLimitMs: number,
  ) {
    this.signal = AbortSignal.timeout(timeLimitMs);
  }

  async run(): Promise<void> {
    const hasCalledTool = await this.tryToolLoop();
    // These providers are always sent the schema together with tools. The others may get it only without tools.
    const type = this.model.provider?.type;
    const hasSentSchema = hasCalledTool && (type === 'openai' || type === 'anthropic');
    if (hasSentSchema || this.isUnavailable) return;
    const messages = startConversation('It is 21 degrees Celsius. What is the temperature?');
    await this.tryCall('JSON without tools', messages, [], findJsonProblem);
  }

  /** Has the model call the tool, and then answer with its result. Returns whether it called the tool. */
  private async tryToolLoop(): Promise<boolean> {
    const messages = startConversation(`Call ${TOOL.name} for Oslo. Then answer with the temperature.`);
    const answer = await this.tryCall('tool call', messages, [TOOL], findToolCallProblem);
    if (!answer?.tool_calls) return false;
    const { text, tool_calls, thoughts } = answer;
    messages.push({ role: 'assistant', content: text, tool_calls, thoughts });
    for (const { id, name } of tool_calls) messages.push({ role: 'tool', id, name, content: '21' });
    await this.tryCall('JSON after a tool call', messages, [TOOL], findJsonProblem);
    return true;
  }

  /** Makes one call, and records what it shows about a feature. Returns the answer if the feature works. */
  private async tryCall(
    feature: string,
    messages: Message[],
    tools: ToolDescription[],
    findProblem: (answer: ModelAnswer) => string | undefined,
  ): Promise<ModelAnswer | undefined> {
    this.callCount++;
    const stall = new AbortController();
    const idleTimer = new IdleTimer(
      this.model,
      { blockTimeoutMs: this.timeLimitMs, hasFallback: false },
      () => stall.abort(),
    );
    try {
      const answer = await completeWithModel(
        this.model,
        { messages, schema: SCHEMA, tools, temperature: undefined, maxTokens: MAX_TOKENS },
        {
          signal: AbortSignal.any([this.signal, stall.signal]),
          onActivity: () => idleTimer.onActivity(),
          onAccepted: () => undefined,
          onDelta: () => undefined,
          onUsage: (tokens) => this.usages.push(tokens),
        },
      );
      this.answerCount++;
      const problem = findProblem(answer);
      this.findings.push({ feature, problem });
      return problem === undefined ? answer : undefined;
    } catch (thrown) {
      const error = idleTimer.failure ?? thrown;
      this.findings.push({ feature, problem: this.explain(error) });
      this.isUnavailable =
        this.signal.aborted ||
        (error instanceof Failure &&
          ['not_configured', 'network_error', 'rate_limit', 'timeout'].includes(error.code));
      return undefined;
    } finally {
      idleTimer.stop();
    }
  }

  /** Returns the message of a failed call, with a remedy. An error that is not a `Failure` is a bug, and is rethrown. */
  private explain(error: unknown): string {
    if (this.signal.aborted)
      return `it was not done within ${formatDuration(this.timeLimitMs)}; if its server was still loading it, probe again`;
    if (!(error instanceof Failure)) throw error;
    const { code, message } = error;
    if (code === 'limit_exceeded')
      return `it did not finish within the probe's ${MAX_TOKENS} tokens; give its blocks a high max_tokens, or have it reason less`;
    const mayPass = code !== 'network_error' && isTransientCode(code);
    return mayPass ? `${message}; this may pass, so probe again later` : message;
  }
}
