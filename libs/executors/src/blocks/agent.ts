import {
  type BlockResult,
  Failure,
  FrameDecoder,
  type Json,
  LIMITS,
  formatBytes,
  messageOf,
} from '#contracts';
import type { TaskOf } from '#language';
import { type ModelResolver, type ModelGateway, requireAnthropicProvider } from '#models';
import type { Program } from '#sandbox';
import { AgentProxy } from '../agent/agent-proxy.js';
import { type AgentResult, buildClaudeProgram, findClaude, parseOutputLine } from '../agent/claude-cli.js';
import type { Attempt, Executor } from '../executor.js';
import { collectPromptTexts } from '../moderation.js';
import { type ProgramDependencies, buildBaseEnv, runWithLogging } from '../programs/run-with-logging.js';
import type { ToolboxFactory } from '../tools/toolbox-factory.js';

/**
 * Executes `agent` blocks. It runs Claude Code in the sandbox, in the run's workspace, with no network and no API key.
 * The agent reaches its model and the block's tools only through an `AgentProxy`.
 */
export class AgentExecutor implements Executor<'agent'> {
  constructor(
    private readonly dependencies: ProgramDependencies,
    private readonly modelResolver: ModelResolver,
    private readonly models: ModelGateway,
    private readonly toolboxFactory: ToolboxFactory,
  ) {}

  inputToModerate({ request }: TaskOf<'agent'>): Json {
    return collectPromptTexts(request);
  }

  async run(task: TaskOf<'agent'>, outerAttempt: Attempt): Promise<BlockResult> {
    const { sandbox, settings, workspaces, secrets } = this.dependencies;
    const { request } = task;
    const claudePath = findClaude(settings);
    if (sandbox.unavailableReason)
      throw new Failure(
        'not_configured',
        `an agent runs commands of its own choosing, so it needs the sandbox, but ${sandbox.unavailableReason}`,
      );
    const resolvedModels = this.modelResolver.resolve(request.model);
    // Throws unless the model and all its fallbacks use Anthropic's API.
    resolvedModels.forEach(requireAnthropicProvider);
    // The system prompt and the schema are passed as one command-line argument, whose size the kernel limits.
    if (Buffer.byteLength(JSON.stringify([request.system, request.schema])) > LIMITS.variableBytes) {
      throw new Failure(
        'limit_exceeded',
        `an agent's system prompt may be at most ${formatBytes(LIMITS.variableBytes)}; put the rest in its prompt`,
      );
    }
    const workspace = await workspaces.open(outerAttempt.run);

    // Lets the proxy stop the agent. It is also aborted when the agent exits, to end any calls still in flight.
    const stop = new AbortController();
    const attempt = { ...outerAttempt, signal: AbortSignal.any([outerAttempt.signal, stop.signal]) };
    const toolbox = await this.toolboxFactory.create(task.tools, attempt);
    const proxy = new AgentProxy({
      task,
      attempt,
      models: this.models,
      hasFallback: resolvedModels.length > 1,
      toolbox,
      mask: secrets.mask,
      stopAgent: (failure) => stop.abort(failure),
    });
    try {
      await proxy.listen();
      const program = buildClaudeProgram(request, {
        claudePath,
        socketPath: proxy.socketPath,
        modelId: resolvedModels[0]?.id ?? '',
        hasTools: task.tools.length > 0,
      });
      const prompt = request.correction
        ? `${request.prompt}\n\nYour last answer was not accepted: ${request.correction}. Put that right.`
        : request.prompt;
      return await workspace.withWriteAccess({ byModel: true }, () =>
        this.runAgent(
          { ...program, env: { ...buildBaseEnv(attempt), ...program.env }, workspace },
          prompt,
          attempt,
        ),
      );
    } catch (error) {
      // If the agent gave up after a failed model call, that failure explains more than the exit code does.
      const agentGaveUp = error instanceof Failure && error.code === 'exit_code';
      if (agentGaveUp && proxy.lastModelFailure) throw proxy.lastModelFailure;
      throw error;
    } finally {
      stop.abort();
      await proxy.close();
    }
  }

  /** Runs Claude Code until it exits, logs its progress, and returns its final answer. */
  private async runAgent(
    program: Omit<Program, 'limits'>,
    prompt: string,
    attempt: Attempt,
  ): Promise<BlockResult> {
    const { mask } = this.dependencies.secrets;
    const lineDecoder = new FrameDecoder();
    let result: AgentResult | undefined;
    const onStdout = (chunk: Buffer, log: (chunk: Buffer) => void): void => {
      try {
        for (const line of Array.from(lineDecoder.push(chunk), parseOutputLine)) {
          if (!line) continue;
          if ('progress' in line) log(Buffer.from(line.progress));
          else result = line;
        }
      } catch (error) {
        throw new Failure('limit_exceeded', `the agent's output cannot be read: ${messageOf(error)}`);
      }
    };
    const { exitCode, stderrTail } = await runWithLogging(
      this.dependencies,
      program,
      { stdin: prompt, stdout: onStdout },
      attempt,
    );
    if (exitCode === 0 && result?.isError === false) return { output: mask.text(result.answer) };
    const stderr = stderrTail.trimEnd();
    const reason = mask.text(result?.answer ?? '') || stderr || 'it gave no answer';
    throw new Failure('exit_code', `the agent ended with code ${exitCode}: ${reason}`, {
      process: { exit_code: exitCode, stderr },
    });
  }
}
