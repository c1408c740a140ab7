import { once } from 'node:events';
import {
  Failure,
  type JsonObject,
  LIMITS,
  asText,
  describeFields,
  isJsonObject,
  jsonFault,
  parseJson,
} from '#contracts';
import { type BoundTool, type WorkflowTool, didYouMean, formatDuration } from '#language';
import type { ToolDescription } from '#models';
import type { Attempt } from '../executor.js';
import type { ProgramParts } from '../programs/run-logged.js';
import { fileTools, httpTool } from './built-in.js';
import type { McpGateway } from './mcp-gateway.js';
import { type RunTask, type Tool, ToolFault } from './tool.js';

function parseArguments(text: string): JsonObject {
  try {
    const args = parseJson(text.trim() || '{}');
    if (isJsonObject(args) && !jsonFault(args)) return args;
  } catch {
    // Refused below, like any other text that is no object.
  }
  throw new ToolFault('the arguments must be a JSON object');
}

function describeFailure({ message, details }: Failure): string {
  return details.process
    ? [message, asText(details.output), details.process.stderr].filter(Boolean).join('\n')
    : message;
}

function shortened(text: string): string {
  const half = LIMITS.toolResultCharacters / 2;
  if (text.length <= 2 * half) return text;
  return Buffer.from(
    `${text.slice(0, half)}\n[the result is cut here: ${text.length - 2 * half} characters are left out]\n${text.slice(-half)}`,
  ).toString();
}

/** The tools of one attempt. Each call is made on the host, and is on disk before the model hears of it. */
export class Toolbox {
  constructor(
    private readonly tools: Map<string, Tool>,
    private readonly attempt: Attempt,
  ) {}

  get descriptions(): ToolDescription[] {
    return [...this.tools.values()].map(({ name, description, parameters }) => ({
      name,
      description,
      parameters,
    }));
  }

  /** `request_hash` names this call among the attempt's, in the same way after a crash. */
  async call(name: string, args: string, request_hash: string): Promise<string> {
    const { attempt } = this;
    const recorded = attempt.recorded(request_hash);
    if (recorded) return recorded.answer.text;
    // The answer that asks for the call first: after a crash, another answer could ask for it again.
    await attempt.durable();
    const startedAt = performance.now();
    const { result, failed } = await this.run(name, args, request_hash).then(
      (text) => ({ result: shortened(text), failed: false }),
      (error: unknown) => {
        const isTheTools =
          error instanceof ToolFault || (error instanceof Failure && error.code !== 'workspace_lost');
        if (!isTheTools || attempt.signal.aborted) throw error;
        return {
          result: shortened(`Error: ${error instanceof Failure ? describeFailure(error) : error.message}`),
          failed: true,
        };
      },
    );
    const duration_ms = Math.round(performance.now() - startedAt);
    attempt.observe({
      type: 'tool.called',
      payload: { name, arguments: args, result, failed, request_hash, duration_ms },
    });
    await attempt.durable();
    return result;
  }

  private async run(name: string, args: string, requestHash: string): Promise<string> {
    const { attempt } = this;
    const tool = this.tools.get(name);
    if (!tool) throw new ToolFault(`there is no tool "${name}"${didYouMean(name, this.tools.keys())}`);
    attempt.signal.throwIfAborted();
    const { timeoutMs } = tool;
    const stop = new AbortController();
    const abort = (): void => stop.abort();
    const timer = timeoutMs === undefined ? undefined : setTimeout(abort, Math.min(timeoutMs, 2 ** 31 - 1));
    attempt.signal.addEventListener('abort', abort);
    try {
      const identity = `${attempt.identity} ${requestHash} ${name} ${args}`;
      return asText(
        await tool.run(parseArguments(args), { ...attempt, byModel: true, identity, signal: stop.signal }),
      );
    } catch (error) {
      throw stop.signal.aborted
        ? new ToolFault(`it did not finish within its timeout of ${formatDuration(timeoutMs ?? 0)}`)
        : error;
    } finally {
      clearTimeout(timer);
      attempt.signal.removeEventListener('abort', abort);
    }
  }
}

/** Turns what a block lists under `tools` into tools that can be called. */
export class Toolboxes {
  constructor(
    private readonly parts: ProgramParts,
    private readonly mcp: McpGateway,
    private readonly runTask: RunTask,
  ) {}

  async open(choices: BoundTool[], attempt: Attempt): Promise<Toolbox> {
    const tools = (await Promise.all(choices.map((choice) => this.toolsOf(choice, attempt)))).flat();
    return new Toolbox(new Map(tools.map((tool) => [tool.name, tool])), attempt);
  }

  private async toolsOf(choice: BoundTool, attempt: Attempt): Promise<Tool[]> {
    const { workspaces, secrets, settings } = this.parts;
    // A tool call counts as work in the workspace, so the workspace must be there before any.
    if (choice.kind === 'own' && choice.usesWorkspace) await workspaces.open(attempt.run);
    switch (choice.kind) {
      case 'own':
        return [this.ownTool(choice)];
      case 'files':
        return fileTools(await workspaces.open(attempt.run), secrets.mask);
      case 'http':
        return [httpTool(this.runTask, settings.allowlist)];
      case 'mcp':
        // Its connection is shared, so an abort ends only this attempt's wait for it.
        return Promise.race([
          this.mcp.tools(choice.server, choice.tool, attempt),
          once(attempt.signal, 'abort').then(() => Promise.reject(attempt.signal.reason)),
        ]);
    }
  }

  private ownTool(tool: WorkflowTool): Tool {
    const { name, description, parameters, timeoutMs } = tool;
    const run: Tool['run'] = async (args, attempt) => {
      const faults = parameters.faults(args, 'args');
      if (faults.length > 0) throw new ToolFault(describeFields(faults));
      return (await this.runTask(tool.task(args), attempt)).output;
    };
    return { name, description, parameters: parameters.schema, timeoutMs, run };
  }
}
