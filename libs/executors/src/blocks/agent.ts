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
import { type ModelDirectory, type ModelGateway, anthropicProvider } from '#models';
import type { Program } from '#sandbox';
import { Bridge } from '../agent/bridge.js';
import { claudeProgram, findClaude, readLine } from '../agent/claude-cli.js';
import type { Attempt, Executor } from '../executor.js';
import { promptTexts } from '../moderated.js';
import { type ProgramParts, runLogged, runVariables } from '../programs/run-logged.js';
import type { Toolboxes } from '../tools/toolbox.js';

/** Runs Claude Code in the sandbox, without network or key. */
export class AgentExecutor implements Executor<'agent'> {
  constructor(
    private readonly parts: ProgramParts,
    private readonly directory: ModelDirectory,
    private readonly models: ModelGateway,
    private readonly toolboxes: Toolboxes,
  ) {}

  inputToModerate({ request }: TaskOf<'agent'>): Json {
    return promptTexts(request);
  }

  async run(task: TaskOf<'agent'>, given: Attempt): Promise<BlockResult> {
    const { sandbox, settings, workspaces, secrets } = this.parts;
    const { request } = task;
    const claude = findClaude(settings);
    if (sandbox.unavailable)
      throw new Failure(
        'not_configured',
        `an agent runs commands of its own choosing, so it needs the sandbox, but ${sandbox.unavailable}`,
      );
    const models = this.directory.resolve(request.model);
    models.forEach(anthropicProvider);
    if (Buffer.byteLength(JSON.stringify([request.system, request.schema])) > LIMITS.variableBytes) {
      throw new Failure(
        'limit_exceeded',
        `an agent's system prompt may be at most ${formatBytes(LIMITS.variableBytes)}; put the rest in its prompt`,
      );
    }
    const workspace = await workspaces.open(given.run);

    const over = new AbortController();
    const attempt = { ...given, signal: AbortSignal.any([given.signal, over.signal]) };
    const toolbox = await this.toolboxes.open(task.tools, attempt);
    const bridge = new Bridge({
      task,
      attempt,
      models: this.models,
      toolbox,
      mask: secrets.mask,
      stop: (failure) => over.abort(failure),
    });
    try {
      await bridge.listen();
      const program = claudeProgram(
        claude,
        bridge.socket,
        models[0]?.id ?? '',
        request,
        task.tools.length > 0,
      );
      const prompt = request.correction
        ? `${request.prompt}\n\nYour last answer was not accepted: ${request.correction}. Put that right.`
        : request.prompt;
      return await workspace.use({ byModel: true }, () =>
        this.converse(
          { ...program, env: { ...runVariables(attempt), ...program.env }, workspace },
          prompt,
          attempt,
        ),
      );
    } catch (error) {
      throw (error instanceof Failure && error.code === 'exit_code' && bridge.lastFailure) || error;
    } finally {
      over.abort();
      await bridge.close();
    }
  }

  private async converse(program: Program, stdin: string, attempt: Attempt): Promise<BlockResult> {
    const { mask } = this.parts.secrets;
    const lines = new FrameDecoder();
    let last: { isError: boolean; answer: string } | undefined;
    const stdout = (chunk: Buffer, log: (chunk: Buffer) => void): void => {
      try {
        for (const said of Array.from(lines.push(chunk), readLine)) {
          if (said && 'progress' in said) log(Buffer.from(said.progress));
          else last = said ?? last;
        }
      } catch (error) {
        throw new Failure('limit_exceeded', `the agent's output cannot be read: ${messageOf(error)}`);
      }
    };
    const { exit_code, lastWords } = await runLogged(this.parts, program, { stdin, stdout }, attempt);
    if (exit_code === 0 && last?.isError === false) return { output: mask.text(last.answer) };
    const stderr = lastWords.trimEnd();
    throw new Failure(
      'exit_code',
      `the agent ended with code ${exit_code}: ${mask.text(last?.answer ?? '') || stderr || 'it gave no answer'}`,
      { process: { exit_code, stderr } },
    );
  }
}
