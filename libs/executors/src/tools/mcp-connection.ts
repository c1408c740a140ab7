import { spawn } from 'node:child_process';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import {
  StreamableHTTPClientTransport,
  StreamableHTTPError,
} from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import type { FetchLike, Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import {
  CallToolResultSchema,
  type CallToolResult,
  ListToolsResultSchema,
  McpError,
  type Tool,
} from '@modelcontextprotocol/sdk/types.js';
import { Failure, type JsonObject, VERSION, messageOf } from '#contracts';
import { type ProxyServer, createFetch } from '#models';
import { wrapWithWatchdog } from '#sandbox';

const MAX_TOOL_LIST_PAGES = 100;
const CALL_TIMEOUT_MS = 600_000;
const MAX_STDERR_TAIL_LENGTH = 100_000;

/** How to reach an MCP server: at a URL, or by starting a program that uses stdin and stdout. */
export type McpAddress =
  | { url: string; apiKey: string | undefined; proxy: ProxyServer | undefined }
  | { argv: string[]; env: Record<string, string | undefined> };

/**
 * Starts an MCP server as a child process. The SDK's stdio client would start one that could outlive the host. So this
 * starts it under the watchdog, and uses the SDK's server transport, which works on any pair of streams.
 */
function startServerProcess(
  argv: string[],
  env: Record<string, string | undefined>,
  onStderr: (text: string) => void,
): Transport {
  const [command = '', ...args] = wrapWithWatchdog(argv);
  const child = spawn(command, args, { env, detached: true, stdio: ['pipe', 'pipe', 'pipe', 'pipe'] });
  const transport = new StdioServerTransport(child.stdout, child.stdin);
  const closeStreams = transport.close.bind(transport);
  // The watchdog kills the server's process group when file descriptor 3 is closed.
  const killServer = (): unknown => child.stdio[3]?.destroy();
  transport.close = () => {
    killServer();
    return closeStreams();
  };
  child.stderr.setEncoding('utf8').on('data', onStderr);
  for (const stream of [child.stdin, child.stdio[3]]) stream?.on('error', killServer);
  child
    .on('exit', killServer)
    .on('error', killServer)
    .on('close', () => void transport.close());
  return transport;
}

/**
 * Returns the `fetch` for a server. The SDK follows up to five redirects within an origin, but also one from http to
 * https, which may need another proxy. So this fails every redirect to another origin before the SDK sees it.
 */
function createSameOriginFetch(proxy: ProxyServer | undefined): FetchLike {
  const send = createFetch({ proxy });
  return async (url, init) => {
    const response = await send(url, init);
    const location = response.status >= 300 && response.status < 400 && response.headers.get('location');
    const target = location ? URL.parse(location, url.toString()) : null;
    if (!target || target.origin === new URL(url).origin) return response;
    await response.body?.cancel();
    throw new Failure(
      'not_configured',
      `it redirects to another origin, ${target.origin}${target.pathname}; if you trust that address, make it the server's url`,
    );
  };
}

/** One session with an MCP server. `McpGateway` opens it with `connect`, and shares it between attempts. */
export class McpConnection {
  constructor(private readonly client: Client) {
    // When a call's stream breaks, the SDK leaves the call waiting. If a ping shows that the server is gone, closing
    // the client makes the call fail. An `McpError`, such as an error reply to the ping, leaves the client open.
    // oxlint-disable-next-line unicorn/prefer-add-event-listener -- the client is no event target
    client.onerror = ({ message }) => {
      if (!message.startsWith('SSE stream disconnected')) return;
      void client.ping().catch((error: unknown) => (error instanceof McpError ? undefined : this.close()));
    };
  }

  get isOpen(): boolean {
    return this.client.transport !== undefined;
  }

  async listTools(signal: AbortSignal): Promise<Tool[]> {
    const tools: Tool[] = [];
    let cursor: string | undefined;
    for (let pageCount = 0; pageCount < MAX_TOOL_LIST_PAGES; pageCount++) {
      // The SDK's own `listTools` fails if it cannot compile a tool's output schema. Pinrun does not use those.
      const page = await this.client.request(
        { method: 'tools/list', params: { cursor } },
        ListToolsResultSchema,
        {
          // The SDK never removes its abort listener, so it gets a derived signal and not the attempt's own.
          signal: AbortSignal.any([signal]),
        },
      );
      tools.push(...page.tools);
      cursor = page.nextCursor;
      if (!cursor) return tools;
    }
    throw new Error(`its list of tools has more than ${MAX_TOOL_LIST_PAGES} pages`);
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

  /** Whether a request failed because the server does not know this session. The request then had no effect. */
  isUnknownSessionError(error: unknown): boolean {
    // The protocol specifies 404, but servers that are based on the SDK's examples respond with 400.
    const status = error instanceof StreamableHTTPError ? error.code : undefined;
    return status === 404 || (status === 400 && /session/i.test(messageOf(error)));
  }

  close(): Promise<void> {
    return this.client.close();
  }
}

/** Opens a session. If that fails for a server that is a program, the error includes its last line of stderr. */
export async function connect(address: McpAddress): Promise<McpConnection> {
  let stderrTail = '';
  const onStderr = (text: string): void => {
    stderrTail = (stderrTail + text).slice(-MAX_STDERR_TAIL_LENGTH);
  };
  const client = new Client({ name: 'pinrun', version: VERSION });
  const transport =
    'url' in address
      ? new StreamableHTTPClientTransport(new URL(address.url), {
          fetch: createSameOriginFetch(address.proxy),
          requestInit: { headers: address.apiKey ? { authorization: `Bearer ${address.apiKey}` } : {} },
        })
      : startServerProcess(address.argv, address.env, onStderr);
  try {
    await client.connect(transport);
    return new McpConnection(client);
  } catch (cause) {
    await client.close();
    const lastStderrLine = stderrTail.trim().split('\n').at(-1);
    throw new Error([messageOf(cause), lastStderrLine].filter(Boolean).join('; '), { cause });
  }
}
