import type { CallToolResult } from '@modelcontextprotocol/sdk/types.js';
import { type ConfigSource, Failure, entryOf, hashOf, jsonObjectSchema, messageOf } from '#contracts';
import { didYouMean } from '#language';
import type { ExecutionConfig } from '../config.js';
import type { Attempt } from '../executor.js';
import type { Secrets } from '../secrets/secrets.js';
import type { McpAddress, McpConnection } from './mcp-connection.js';
import { type Tool, ToolFault } from './tool.js';

/** Providers take only these characters in a tool's name, and only 64 of them. */
function modelsName(server: string, tool: string): string {
  const name = `${server}__${tool}`;
  const plain = name.replaceAll(/[^\w-]/g, '_');
  return plain === name && name.length <= 64 ? name : `${plain.slice(0, 57)}_${hashOf(name).slice(0, 6)}`;
}

/** The HTTP status behind an error of the SDK, which a failed `connect` gives as its cause. */
function statusOf(error: unknown): unknown {
  if (!(error instanceof Error)) return undefined;
  return 'code' in error ? error.code : statusOf(error.cause);
}

function textOf({ content, structuredContent }: CallToolResult): string {
  const texts = content.map((part) => {
    if (part.type === 'text') return part.text;
    if (part.type === 'resource_link') return part.uri;
    return part.type === 'resource' && 'text' in part.resource
      ? part.resource.text
      : `[${part.type} left out]`;
  });
  // A server should repeat its structured result as text, but need not.
  if (structuredContent && !content.some(({ type }) => type === 'text'))
    texts.push(JSON.stringify(structuredContent));
  return texts.join('\n');
}

/** The MCP servers of the settings. Each is connected on first need, apart for simulations and for production. */
export class McpGateway {
  private readonly connections = new Map<string, { address: string; connection: Promise<McpConnection> }>();

  constructor(
    private readonly environment: NodeJS.ProcessEnv,
    private readonly config: ConfigSource<ExecutionConfig>,
    private readonly secrets: Secrets,
  ) {}

  /** Throws if it is not set up. */
  find(server: string): { entry: NonNullable<ExecutionConfig['mcp']>[string]; address: McpAddress } {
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
    // To list changes nothing, so it is worth a second try after any failure: the server may have been restarted.
    const listed = await this.use(
      key,
      address,
      (connection) => connection.listTools(signal),
      () => !signal.aborted,
    ).catch((error: unknown) => {
      const words = mask.text(messageOf(error));
      const status = statusOf(error);
      throw status === 401 || status === 403
        ? new Failure(
            'not_configured',
            `the MCP server "${server}" answered ${status}: ${words}; check ${entry.api_key_env ?? `mcp.${server}.api_key_env`}`,
          )
        : new Failure('network_error', `the MCP server "${server}" does not answer: ${words}`);
    });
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
    return chosen.map(({ name, description = '', inputSchema }) => ({
      name: modelsName(server, name),
      description: mask.text(description),
      parameters: jsonObjectSchema.parse(mask.json(jsonObjectSchema.parse(inputSchema))),
      run: async (args, attempt) => {
        const result = await this.use(
          key,
          address,
          (connection) => connection.callTool(name, args, attempt.signal),
          (connection, error) => connection.isForgotten(error),
        ).catch((error: unknown) => Promise.reject(new ToolFault(mask.text(messageOf(error)))));
        const text = mask.text(textOf(result));
        if (result.isError) throw new ToolFault(text);
        return text;
      },
    }));
  }

  async close(): Promise<void> {
    await Promise.all([...this.connections.keys()].map((key) => this.forget(key)));
  }

  /** Does the work once more on a new connection, if `mayRepeat` says so of its failure. */
  private async use<T>(
    key: string,
    address: McpAddress,
    work: (connection: McpConnection) => Promise<T>,
    mayRepeat: (connection: McpConnection, error: unknown) => boolean,
  ): Promise<T> {
    const first = this.connection(key, address);
    const connection = await first;
    try {
      if (connection.isOpen) return await work(connection);
    } catch (error) {
      if (!mayRepeat(connection, error)) throw error;
    }
    // Other attempts meet the same failure, and one of them may have made the new connection already.
    if (this.connections.get(key)?.connection === first) void this.forget(key);
    return work(await this.connection(key, address));
  }

  private connection(key: string, address: McpAddress): Promise<McpConnection> {
    const known = this.connections.get(key);
    if (known?.address === JSON.stringify(address)) return known.connection;
    void this.forget(key);
    const connection = import('./mcp-connection.js').then(({ connect }) => connect(address));
    this.connections.set(key, { address: JSON.stringify(address), connection });
    connection.catch(
      () => this.connections.get(key)?.connection === connection && this.connections.delete(key),
    );
    return connection;
  }

  private async forget(key: string): Promise<void> {
    const known = this.connections.get(key);
    this.connections.delete(key);
    await known?.connection.then((connection) => connection.close()).catch(() => undefined);
  }
}
