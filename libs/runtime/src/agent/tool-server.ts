import type { IncomingMessage, ServerResponse } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { VERSION, parseJson } from '#contracts';
import type { ToolDescription } from '../tools/tool.js';

/** Answers one MCP request for a block's tools. No session is kept. */
export async function serveTools(
  request: IncomingMessage,
  response: ServerResponse,
  body: string,
  tools: ToolDescription[],
  call: (name: string, args: string) => Promise<string>,
): Promise<void> {
  const { server } = new McpServer({ name: 'pinrun', version: VERSION }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, () => ({
    tools: tools.map(({ name, description, parameters }) => ({
      name,
      description,
      inputSchema: { ...parameters, type: 'object' },
    })),
  }));
  server.setRequestHandler(CallToolRequestSchema, async ({ params }) => ({
    content: [{ type: 'text', text: await call(params.name, JSON.stringify(params.arguments ?? {})) }],
  }));
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: undefined,
    enableJsonResponse: true,
  });
  await server.connect(transport);
  await transport.handleRequest(request, response, parseJson(body));
}
