import { accessSync, constants, existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import * as z from 'zod';
import { Failure, type LlmRequest, parseJson } from '#contracts';
import { packageFile } from '#contracts/package-file';
import { type Program, SANDBOX_NODE } from '#sandbox';
import type { ExecutionSettings } from '../settings.js';

const RELAY_SCRIPT = packageFile('dist/bin/relay.js');
/** The port on the sandbox's own loopback interface that relay.ts forwards to the `AgentProxy`. */
const RELAY_PORT = '8377';
const PROXY_URL = `http://127.0.0.1:${RELAY_PORT}`;

const HOUR_MS = '3600000';

/**
 * Claude Code's own timers would cut off a call that is only slow, or that waits for a rate limit or a budget. The host
 * has time limits for the block, its tools and a silent provider, so these timers are turned off or set far out.
 */
const TIMER_VARIABLES = {
  API_TIMEOUT_MS: HOUR_MS,
  API_FORCE_IDLE_TIMEOUT: '0',
  // Pings satisfy the watchdog that counts bytes. They satisfy this one, which counts events, for five minutes at most.
  CLAUDE_ENABLE_STREAM_WATCHDOG: '0',
  CLAUDE_ASYNC_AGENT_STALL_TIMEOUT_MS: HOUR_MS,
  MCP_TOOL_TIMEOUT: HOUR_MS,
  CLAUDE_CODE_MCP_TOOL_IDLE_TIMEOUT: '0',
};

function isExecutableFile(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Returns the real path of the Claude Code executable. Throws a `Failure` if it is not found. */
export function findClaude({ claudePath, environment }: ExecutionSettings): string {
  const folders = claudePath.includes('/')
    ? ['.']
    : (environment['PATH'] ?? '').split(':').filter((folder) => folder.startsWith('/'));
  const found = folders.map((folder) => resolve(folder, claudePath)).find(isExecutableFile);
  if (found) return realpathSync(found);
  throw new Failure(
    'not_configured',
    `Claude Code was not found as "${claudePath}"; install it with "npm install -g @anthropic-ai/claude-code", or name it by PINRUN_CLAUDE_PATH`,
  );
}

/**
 * Decides how the executable is mounted in the sandbox. A script from an npm package needs the files beside it, so its
 * whole folder is mounted. Any other program is mounted as a single file.
 */
function planMounts(path: string): { pathInSandbox: string; mounts: Record<string, string> } {
  const pathInSandbox = `/pinrun/claude/${basename(path)}`;
  const isInPackage = path.includes('/node_modules/') && existsSync(join(dirname(path), 'package.json'));
  return {
    pathInSandbox,
    mounts: isInPackage ? { '/pinrun/claude': dirname(path) } : { [pathInSandbox]: path },
  };
}

interface ClaudeOptions {
  claudePath: string;
  /** The host's path of the `AgentProxy`'s socket. */
  socketPath: string;
  modelId: string;
  hasTools: boolean;
}

/**
 * Builds the command that runs Claude Code behind the relay. The caller must pass the prompt on stdin. Claude Code's
 * own permission prompts are turned off, because the sandbox is what confines the agent.
 */
export function buildClaudeProgram(
  { system, schema }: LlmRequest,
  { claudePath, socketPath, modelId, hasTools }: ClaudeOptions,
): Omit<Program, 'workspace' | 'limits'> {
  const { pathInSandbox, mounts } = planMounts(claudePath);
  const formatInstruction =
    schema && `Your final answer must be JSON alone, fitting this JSON Schema: ${JSON.stringify(schema)}`;
  const instructions = [system, formatInstruction].filter(Boolean).join('\n\n');
  const mcpServers = hasTools ? { pinrun: { type: 'http', url: `${PROXY_URL}/mcp` } } : {};
  return {
    argv: [
      [SANDBOX_NODE, '/pinrun/relay.mjs', '/run/bridge.sock', RELAY_PORT, pathInSandbox],
      [
        '--print',
        '--output-format=stream-json',
        '--verbose',
        `--model=${modelId}`,
        '--dangerously-skip-permissions',
        '--no-session-persistence',
      ],
      [
        '--disallowed-tools=WebFetch,WebSearch',
        '--strict-mcp-config',
        `--mcp-config=${JSON.stringify({ mcpServers })}`,
      ],
      instructions ? [`--append-system-prompt=${instructions}`] : [],
    ].flat(),
    mounts: { ...mounts, '/pinrun/relay.mjs': RELAY_SCRIPT, '/run/bridge.sock': socketPath },
    env: {
      ANTHROPIC_BASE_URL: PROXY_URL,
      ANTHROPIC_API_KEY: 'the-host-adds-the-real-key',
      ...TIMER_VARIABLES,
      CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
      // The most that Claude Code allows, to wait out a busy provider. `AgentProxy` stops it sooner after other errors.
      CLAUDE_CODE_MAX_RETRIES: '15',
      IS_SANDBOX: '1',
      SHELL: '/bin/bash',
    },
  };
}

const contentPartSchema = z.object({
  type: z.string(),
  text: z.string().optional(),
  name: z.string().optional(),
  input: z.unknown().optional(),
});
const outputLineSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('assistant'), message: z.object({ content: z.array(contentPartSchema) }) }),
  z.object({ type: z.literal('result'), is_error: z.boolean(), result: z.string().default('') }),
]);

/** The result that Claude Code prints before it exits. */
export interface AgentResult {
  isError: boolean;
  answer: string;
}

/**
 * Parses one line of Claude Code's stdout into progress text for the log, or into the final result. A line that is not
 * JSON is logged as it is. Returns undefined for any other kind of message.
 */
export function parseOutputLine(line: string): { progress: string } | AgentResult | undefined {
  let parsed;
  try {
    parsed = outputLineSchema.safeParse(parseJson(line)).data;
  } catch {
    return { progress: `${line}\n` };
  }
  if (!parsed) return undefined;
  if (parsed.type === 'result') return { isError: parsed.is_error, answer: parsed.result };
  const texts = parsed.message.content.map(({ type, text, name, input }) =>
    type === 'tool_use' ? `> ${name} ${JSON.stringify(input)}` : text,
  );
  return { progress: texts.map((text) => (text ? `${text}\n` : '')).join('') };
}
