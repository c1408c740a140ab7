import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js';

/** An MCP server with two tools, on two pages. Started as a program, it speaks on stdio and never ends by itself. */
export function notesServer(): McpServer['server'] {
  const { server } = new McpServer({ name: 'notes', version: '1' }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, ({ params }) => ({
    tools: [{ name: params?.cursor ?? 'find', inputSchema: { type: 'object' } }],
    nextCursor: params?.cursor ? undefined : 'show.env',
  }));
  server.setRequestHandler(CallToolRequestSchema, ({ params: { name, arguments: args } }) => ({
    content: [{ type: 'text', text: JSON.stringify(name === 'find' ? args : process.env) }],
    isError: args?.['fail'] === true,
  }));
  return server;
}

if (process.argv[2] === 'stdio') {
  await notesServer().connect(new StdioServerTransport());
  setInterval(() => undefined, 1000);
}
