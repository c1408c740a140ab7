import { accessSync, constants, existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import * as z from 'zod';
import { Failure, type LlmRequest, parseJson } from '#contracts';
import { packageFile } from '#contracts/package-file';
import { type Program, SANDBOX_NODE } from '#sandbox';
import type { ExecutionSettings } from '../settings.js';

const RELAY = packageFile('dist/bin/relay.js');
const PORT = '8377';
const BRIDGE = `http://127.0.0.1:${PORT}`;

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function findClaude({ claudePath, environment }: ExecutionSettings): string {
  const folders = claudePath.includes('/')
    ? ['.']
    : (environment['PATH'] ?? '').split(':').filter((folder) => folder.startsWith('/'));
  const found = folders.map((folder) => resolve(folder, claudePath)).find(isProgram);
  if (found) return realpathSync(found);
  throw new Failure(
    'not_configured',
    `Claude Code was not found as "${claudePath}"; install it with "npm install -g @anthropic-ai/claude-code", or name it by PINRUN_CLAUDE_PATH`,
  );
}

/** The script of an npm package needs the files beside it. Any other program is shown alone. */
function mountOf(path: string): { inside: string; mounts: Record<string, string> } {
  const inside = `/pinrun/claude/${basename(path)}`;
  const isInPackage = path.includes('/node_modules/') && existsSync(join(dirname(path), 'package.json'));
  return { inside, mounts: isInPackage ? { '/pinrun/claude': dirname(path) } : { [inside]: path } };
}

/** The prompt goes on stdin. The sandbox is what holds the agent in, so it asks for no permissions. */
export function claudeProgram(
  path: string,
  socket: string,
  modelId: string,
  { system, schema }: LlmRequest,
  hasTools: boolean,
): Omit<Program, 'workspace'> {
  const { inside, mounts } = mountOf(path);
  const form =
    schema && `Your final answer must be JSON alone, fitting this JSON Schema: ${JSON.stringify(schema)}`;
  const instructions = [system, form].filter(Boolean).join('\n\n');
  const mcpServers = hasTools ? { pinrun: { type: 'http', url: `${BRIDGE}/mcp` } } : {};
  return {
    argv: [
      [SANDBOX_NODE, '/pinrun/relay.mjs', '/run/bridge.sock', PORT, inside],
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
    mounts: { ...mounts, '/pinrun/relay.mjs': RELAY, '/run/bridge.sock': socket },
    env: {
      ANTHROPIC_BASE_URL: BRIDGE,
      ANTHROPIC_API_KEY: 'the-host-adds-the-real-key',
      API_TIMEOUT_MS: '3600000',
      CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
      CLAUDE_CODE_MAX_RETRIES: '3',
      IS_SANDBOX: '1',
      SHELL: '/bin/bash',
    },
  };
}

const partSchema = z.object({
  type: z.string(),
  text: z.string().optional(),
  name: z.string().optional(),
  input: z.unknown().optional(),
});
const lineSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('assistant'), message: z.object({ content: z.array(partSchema) }) }),
  z.object({ type: z.literal('result'), is_error: z.boolean(), result: z.string().default('') }),
]);

/** One line of the CLI's output: progress for the log, its final word, or nothing of interest. */
export function readLine(
  line: string,
): { progress: string } | { isError: boolean; answer: string } | undefined {
  let said;
  try {
    said = lineSchema.safeParse(parseJson(line)).data;
  } catch {
    return { progress: `${line}\n` };
  }
  if (said?.type !== 'assistant') return said && { isError: said.is_error, answer: said.result };
  const lines = said.message.content.map(({ type, text, name, input }) =>
    type === 'tool_use' ? `> ${name} ${JSON.stringify(input)}` : text,
  );
  return { progress: lines.map((each) => (each ? `${each}\n` : '')).join('') };
}
