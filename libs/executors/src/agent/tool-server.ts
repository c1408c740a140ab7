import type { IncomingMessage, ServerResponse } from 'node:http';
import { parseJson } from '#contracts';
import type { ToolDescription } from '#models';
import { answerMcp } from '../tools/answer-mcp.js';

/** Answers one MCP request from a coding agent, which lists or calls the tools of its block. */
export function serveTools(
  request: IncomingMessage,
  response: ServerResponse,
  body: string,
  tools: ToolDescription[],
  callTool: (name: string, args: string) => Promise<string>,
): Promise<void> {
  return answerMcp(
    {
      tools: tools.map(({ name, description, parameters }) => ({
        name,
        description,
        inputSchema: { ...parameters, type: 'object' },
      })),
      call: async (name, args) => ({
        content: [{ type: 'text', text: await callTool(name, JSON.stringify(args)) }],
      }),
    },
    request,
    response,
    parseJson(body),
  );
}
