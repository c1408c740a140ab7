import type { Client } from '@modelcontextprotocol/sdk/client/index.js';
import type { CallToolResult, Tool as ListedTool } from '@modelcontextprotocol/sdk/types.js';
import { Failure, hashOf, jsonObjectSchema, messageOf } from '#contracts';
import { didYouMean } from '#language';
import type { Attempt } from '../executors/executor.js';
import type { Secrets } from '../secrets/secrets.js';
import { type Config, type ConfigFile, entryOf } from '../settings/config-file.js';
import type { Environment } from '../settings/environment.js';
import type { McpAddress } from './mcp-connection.js';
import { type Tool, ToolFault } from './tool.js';

const MOST_PAGES = 100;
const CALL_TIMEOUT_MS = 600_000;

/** Providers take only these characters in a tool's name, and only 64 of them. */
function modelsName(server: string, tool: string): string {
  const name = `${server}__${tool}`;
  const plain = name.replaceAll(/[^\w-]/g, '_');
  return plain === name && name.length <= 64 ? name : `${plain.slice(0, 57)}_${hashOf(name).slice(0, 6)}`;
}

async function listTools(client: Client, signal: AbortSignal): Promise<ListedTool[]> {
  const tools: ListedTool[] = [];
  let cursor: string | undefined;
  for (let count = 0; count < MOST_PAGES; count++) {
    const page = await client.listTools({ cursor }, { signal });
    tools.push(...page.tools);
    cursor = page.nextCursor;
    if (!cursor) return tools;
  }
  throw new Error(`its list of tools has more than ${MOST_PAGES} pages`);
}

function textOf({ content, structuredContent }: CallToolResult): string {
  const texts = content.map((part) => {
    if (part.type === 'text') return part.text;
    if (part.type === 'resource_link') return part.uri;
    return part.type === 'resource' && 'text' in part.resource
      ? part.resource.text
      : `[${part.type} left out]`;
  });
  return texts.length > 0 ? texts.join('\n') : JSON.stringify(structuredContent ?? null);
}

/** The MCP servers of the settings. Each is connected on first need, apart for simulations and for production. */
export class McpGateway {
  private readonly connections = new Map<string, { address: string; client: Promise<Client> }>();

  constructor(
    private readonly environment: Environment,
    private readonly config: ConfigFile,
    private readonly secrets: Secrets,
  ) {}

  /** Throws if it is not set up. */
  find(server: string): { entry: NonNullable<Config['mcp']>[string]; address: McpAddress } {
    const { mcp } = this.config.current();
    const entry = entryOf(mcp, server);
    if (!entry) {
      const hint =
        didYouMean(server, Object.keys(mcp ?? {})) || `; add it under "mcp" in ${this.config.path}`;
      throw new Failure('not_configured', `unknown MCP server "${server}"${hint}`);
    }
    const variable = (name: string): string => {
      const value = this.environment[name];
      if (!value)
        throw new Failure('not_configured', `the MCP server "${server}" needs the variable ${name}; set it`);
      return value;
    };
    const { url, api_key_env, command = '', args = [], env } = entry;
    if (url) return { entry, address: { url, key: api_key_env && variable(api_key_env) } };
    const { PATH, HOME } = this.environment;
    const own = Array.isArray(env) ? Object.fromEntries(env.map((name) => [name, variable(name)])) : env;
    return { entry, address: { argv: [command, ...args], env: { PATH, HOME, ...own } } };
  }

  async tools(server: string, only: string | undefined, { run, signal }: Attempt): Promise<Tool[]> {
    const { entry, address } = this.find(server);
    if (run.isDraft && !entry.simulations)
      throw new Failure(
        'mcp_denied',
        `a simulation does not get the MCP server "${server}", unless its entry in the settings says simulations: true`,
      );
    const { mask } = this.secrets;
    const key = `${server} ${run.isDraft}`;
    const list = async (): Promise<ListedTool[]> => listTools(await this.client(key, address), signal);
    // Twice, as the server may have been restarted, and have forgotten this session.
    const listed = await list()
      .catch((error: unknown) => (signal.aborted ? Promise.reject(error) : this.forget(key).then(list)))
      .catch((error: unknown) =>
        Promise.reject(
          new Failure(
            'network_error',
            mask.text(`the MCP server "${server}" does not answer: ${messageOf(error)}`),
          ),
        ),
      );
    const chosen = listed.filter(({ name }) => name === (only ?? name));
    if (only !== undefined && chosen.length === 0) {
      throw new Failure(
        'not_configured',
        `the MCP server "${server}" has no tool "${only}"${didYouMean(
          only,
          listed.map(({ name }) => name),
        )}`,
      );
    }
    const { CallToolResultSchema } = await import('@modelcontextprotocol/sdk/types.js');
    return chosen.map(({ name, description = '', inputSchema }) => ({
      name: modelsName(server, name),
      description: mask.text(description),
      parameters: jsonObjectSchema.parse(mask.json(jsonObjectSchema.parse(inputSchema))),
      run: async (args, attempt) => {
        const result = await this.client(key, address)
          .then((client) =>
            client.request(
              { method: 'tools/call', params: { name, arguments: args } },
              CallToolResultSchema,
              { signal: attempt.signal, timeout: CALL_TIMEOUT_MS },
            ),
          )
          .catch((error: unknown) => Promise.reject(new ToolFault(mask.text(messageOf(error)))));
        const text = mask.text(textOf(result));
        if (result.isError) throw new ToolFault(text);
        return text;
      },
    }));
  }

  async close(): Promise<void> {
    await Promise.all([...this.connections.keys()].map((key) => this.forget(key)));
  }

  private client(key: string, address: McpAddress): Promise<Client> {
    const known = this.connections.get(key);
    if (known?.address === JSON.stringify(address)) return known.client;
    void this.forget(key);
    const client = import('./mcp-connection.js').then(({ connect }) => connect(address));
    this.connections.set(key, { address: JSON.stringify(address), client });
    return client;
  }

  private async forget(key: string): Promise<void> {
    const known = this.connections.get(key);
    this.connections.delete(key);
    await known?.client.then((client) => client.close()).catch(() => undefined);
  }
}
