import type { IncomingMessage, ServerResponse } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import {
  CallToolRequestSchema,
  type CallToolResult,
  ListToolsRequestSchema,
  type Tool,
} from '@modelcontextprotocol/sdk/types.js';
import { VERSION } from '#contracts';

// The MCP SDK is slow to load, so the library's index does not export this module. Callers load it on first use.

interface ToolProvider {
  tools: Tool[];
  call(name: string, args: object): Promise<CallToolResult>;
}

/** Answers one MCP request over HTTP, without keeping a session. It serves both the API's clients and coding agents. */
export async function answerMcp(
  provider: ToolProvider,
  request: IncomingMessage,
  response: ServerResponse,
  body: unknown,
): Promise<void> {
  const { server } = new McpServer({ name: 'pinrun', version: VERSION }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: provider.tools }));
  server.setRequestHandler(CallToolRequestSchema, ({ params }) =>
    provider.call(params.name, params.arguments ?? {}),
  );
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: undefined,
    enableJsonResponse: true,
  });
  await server.connect(transport);
  await transport.handleRequest(request, response, body);
}
