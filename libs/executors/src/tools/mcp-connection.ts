import { spawn } from 'node:child_process';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import {
  StreamableHTTPClientTransport,
  StreamableHTTPError,
} from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import {
  CallToolResultSchema,
  type CallToolResult,
  ListToolsResultSchema,
  McpError,
  type Tool,
} from '@modelcontextprotocol/sdk/types.js';
import { type JsonObject, VERSION, messageOf } from '#contracts';
import { patientFetch } from '#models';
import { tethered } from '#sandbox';

const MOST_PAGES = 100;
const CALL_TIMEOUT_MS = 600_000;

export type McpAddress =
  { url: string; key: string | undefined } | { argv: string[]; env: Record<string, string | undefined> };

/** The SDK's stdio client starts a process that could outlive the host, so its plain transport is used over ours. */
function startProgram(
  argv: string[],
  env: Record<string, string | undefined>,
  onWords: (text: string) => void,
): Transport {
  const [command = '', ...args] = tethered(argv);
  const child = spawn(command, args, { env, detached: true, stdio: ['pipe', 'pipe', 'pipe', 'pipe'] });
  const transport = new StdioServerTransport(child.stdout, child.stdin);
  const closeStreams = transport.close.bind(transport);
  const untether = (): unknown => child.stdio[3]?.destroy();
  transport.close = () => (untether(), closeStreams());
  child.stderr.setEncoding('utf8').on('data', onWords);
  for (const stream of [child.stdin, child.stdio[3]]) stream?.on('error', untether);
  child
    .on('exit', untether)
    .on('error', untether)
    .on('close', () => void transport.close());
  return transport;
}

/** One session with an MCP server. */
export class McpConnection {
  constructor(private readonly client: Client) {
    // When a call's stream breaks, the SDK leaves the call waiting. Closing fails it, if the server is indeed gone.
    // oxlint-disable-next-line unicorn/prefer-add-event-listener -- the client is no event target
    client.onerror = ({ message }) => {
      if (message.startsWith('SSE stream disconnected'))
        void client.ping().catch((error: unknown) => (error instanceof McpError ? undefined : this.close()));
    };
  }

  get isOpen(): boolean {
    return this.client.transport !== undefined;
  }

  async listTools(signal: AbortSignal): Promise<Tool[]> {
    const tools: Tool[] = [];
    let cursor: string | undefined;
    for (let count = 0; count < MOST_PAGES; count++) {
      // The SDK's `listTools` compiles every output schema, and fails on any that it cannot. None is used here.
      const page = await this.client.request(
        { method: 'tools/list', params: { cursor } },
        ListToolsResultSchema,
        {
          // The SDK never takes its listener off a signal.
          signal: AbortSignal.any([signal]),
        },
      );
      tools.push(...page.tools);
      cursor = page.nextCursor;
      if (!cursor) return tools;
    }
    throw new Error(`its list of tools has more than ${MOST_PAGES} pages`);
  }

  callTool(name: string, args: JsonObject, signal: AbortSignal): Promise<CallToolResult> {
    return this.client.request(
      { method: 'tools/call', params: { name, arguments: args } },
      CallToolResultSchema,
      {
        signal,
        timeout: CALL_TIMEOUT_MS,
      },
    );
  }

  /** Whether a request failed as the server no longer knows this session, and so did nothing. */
  isForgotten(error: unknown): boolean {
    // The protocol says 404. Servers made after the SDK's examples say 400.
    const status = error instanceof StreamableHTTPError ? error.code : undefined;
    return status === 404 || (status === 400 && /session/i.test(messageOf(error)));
  }

  close(): Promise<void> {
    return this.client.close();
  }
}

export async function connect(address: McpAddress): Promise<McpConnection> {
  let lastWords = '';
  const client = new Client({ name: 'pinrun', version: VERSION });
  const transport =
    'url' in address
      ? new StreamableHTTPClientTransport(new URL(address.url), {
          fetch: patientFetch,
          requestInit: {
            headers: address.key ? { authorization: `Bearer ${address.key}` } : {},
            redirect: 'error',
          },
        })
      : startProgram(address.argv, address.env, (text) => (lastWords = (lastWords + text).slice(-100_000)));
  try {
    await client.connect(transport);
    return new McpConnection(client);
  } catch (cause) {
    await client.close();
    throw new Error([messageOf(cause), lastWords.trim().split('\n').at(-1)].filter(Boolean).join('; '), {
      cause,
    });
  }
}
