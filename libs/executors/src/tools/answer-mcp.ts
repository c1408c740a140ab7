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

// The SDK is slow to load, so this is not in the library's index, and is imported on first use.

interface Offer {
  tools: Tool[];
  call(name: string, args: object): Promise<CallToolResult>;
}

/** Answers one MCP request. No session is kept. */
export async function answerMcp(
  offer: Offer,
  request: IncomingMessage,
  response: ServerResponse,
  body: unknown,
): Promise<void> {
  const { server } = new McpServer({ name: 'pinrun', version: VERSION }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: offer.tools }));
  server.setRequestHandler(CallToolRequestSchema, ({ params }) =>
    offer.call(params.name, params.arguments ?? {}),
  );
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: undefined,
    enableJsonResponse: true,
  });
  await server.connect(transport);
  await transport.handleRequest(request, response, body);
}
