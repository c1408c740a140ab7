import type { CallToolResult } from '@modelcontextprotocol/sdk/types.js';
import { type ConfigSource, Failure, getOwn, hashOf, jsonObjectSchema, messageOf } from '#contracts';
import { didYouMean } from '#language';
import type { ExecutionConfig } from '../config.js';
import type { Attempt } from '../executor.js';
import type { Secrets } from '../secrets/secrets.js';
import type { McpAddress, McpConnection } from './mcp-connection.js';
import { type Tool, ToolError } from './tool.js';

type McpServerConfig = NonNullable<ExecutionConfig['mcp']>[string];

interface CachedConnection {
  /** The server's address as JSON. If it changes in config.yaml, the connection is replaced. */
  addressJson: string;
  connection: Promise<McpConnection>;
}

/**
 * Returns the name under which a model sees an MCP tool. Providers accept only letters, digits, "_" and "-", and at
 * most 64 of them. A name that has to be changed gets a hash at its end, so that it stays unique.
 */
function buildToolName(server: string, tool: string): string {
  const name = `${server}__${tool}`;
  const sanitized = name.replaceAll(/[^\w-]/g, '_');
  if (sanitized === name && name.length <= 64) return name;
  return `${sanitized.slice(0, 57)}_${hashOf(name).slice(0, 6)}`;
}

/** Finds the `code` of an SDK error, which is the HTTP status if there was one. `connect` wraps it as a `cause`. */
function findErrorCode(error: unknown): unknown {
  if (!(error instanceof Error)) return undefined;
  return 'code' in error ? error.code : findErrorCode(error.cause);
}

function resultToText({ content, structuredContent }: CallToolResult): string {
  const texts = content.map((part) => {
    if (part.type === 'text') return part.text;
    if (part.type === 'resource_link') return part.uri;
    return part.type === 'resource' && 'text' in part.resource
      ? part.resource.text
      : `[${part.type} left out]`;
  });
  // The protocol recommends that a server repeats its structured result as text, but does not require it.
  if (structuredContent && !content.some(({ type }) => type === 'text'))
    texts.push(JSON.stringify(structuredContent));
  return texts.join('\n');
}

/**
 * Provides the tools of the MCP servers in config.yaml to `ToolboxFactory`. It connects to a server on first use, and
 * attempts share that connection. Simulations and production runs get separate connections.
 */
export class McpGateway {
  private readonly connections = new Map<string, CachedConnection>();

  constructor(
    private readonly variables: NodeJS.ProcessEnv,
    private readonly config: ConfigSource<ExecutionConfig>,
    private readonly secrets: Secrets,
  ) {}

  /** Throws a `Failure` if the server is not in config.yaml, or if an environment variable that it needs is not set. */
  resolveServer(server: string): { entry: McpServerConfig; address: McpAddress } {
    const { mcp } = this.config.current();
    const entry = getOwn(mcp, server);
    if (!entry) {
      const hint =
        didYouMean(server, Object.keys(mcp ?? {})) || `; add it under "mcp" in ${this.config.path}`;
      throw new Failure('not_configured', `unknown MCP server "${server}"${hint}`);
    }
    const requireVariable = (name: string): string => {
      const value = this.variables[name];
      if (!value)
        throw new Failure('not_configured', `the MCP server "${server}" needs the variable ${name}; set it`);
      return value;
    };
    const { url, api_key_env, command = '', args = [], env } = entry;
    if (url) return { entry, address: { url, apiKey: api_key_env && requireVariable(api_key_env) } };
    const { PATH, HOME } = this.variables;
    // `env` is either a list of the host's variables to pass on, or a map of values.
    const serverEnv = Array.isArray(env)
      ? Object.fromEntries(env.map((name) => [name, requireVariable(name)]))
      : env;
    return { entry, address: { argv: [command, ...args], env: { PATH, HOME, ...serverEnv } } };
  }

  /** Returns all the tools of a server, or just the one named `onlyTool`. Throws a `Failure` if it cannot. */
  async listTools(server: string, onlyTool: string | undefined, { run, signal }: Attempt): Promise<Tool[]> {
    const { entry, address } = this.resolveServer(server);
    if (run.isDraft && !entry.simulations)
      throw new Failure(
        'mcp_denied',
        `a simulation does not get the MCP server "${server}", unless its entry in the settings says simulations: true`,
      );
    const { mask } = this.secrets;
    const cacheKey = `${server} ${run.isDraft}`;
    // Listing has no side effects, so it is retried after any error. The server may just have been restarted.
    const available = await this.withConnection(
      cacheKey,
      address,
      (connection) => connection.listTools(signal),
      () => !signal.aborted,
    ).catch((error: unknown) => {
      const message = mask.text(messageOf(error));
      const status = findErrorCode(error);
      if (status === 401 || status === 403)
        throw new Failure(
          'not_configured',
          `the MCP server "${server}" answered ${status}: ${message}; check ${entry.api_key_env ?? `mcp.${server}.api_key_env`}`,
        );
      throw new Failure('network_error', `the MCP server "${server}" does not answer: ${message}`);
    });
    const selected = available.filter(({ name }) => onlyTool === undefined || name === onlyTool);
    if (onlyTool !== undefined && selected.length === 0) {
      const names = available.map(({ name }) => name);
      throw new Failure(
        'not_configured',
        `the MCP server "${server}" has no tool "${onlyTool}"${didYouMean(onlyTool, names)}`,
      );
    }
    return selected.map(({ name, description = '', inputSchema }) => ({
      name: buildToolName(server, name),
      description: mask.text(description),
      parameters: jsonObjectSchema.parse(mask.json(jsonObjectSchema.parse(inputSchema))),
      run: async (args, attempt) => {
        // A call may have side effects, so it is retried only if the server certainly did not run it.
        const result = await this.withConnection(
          cacheKey,
          address,
          (connection) => connection.callTool(name, args, attempt.signal),
          (connection, error) => connection.isUnknownSessionError(error),
        ).catch((error: unknown) => Promise.reject(new ToolError(mask.text(messageOf(error)))));
        const text = mask.text(resultToText(result));
        if (result.isError) throw new ToolError(text);
        return text;
      },
    }));
  }

  async close(): Promise<void> {
    await Promise.all([...this.connections.keys()].map((cacheKey) => this.disconnect(cacheKey)));
  }

  /**
   * Runs `work` on the cached connection. If that connection is closed, or if `work` fails and `shouldRetry` returns
   * true, `work` gets one try on a new connection.
   */
  private async withConnection<T>(
    cacheKey: string,
    address: McpAddress,
    work: (connection: McpConnection) => Promise<T>,
    shouldRetry: (connection: McpConnection, error: unknown) => boolean,
  ): Promise<T> {
    const firstConnection = this.getOrConnect(cacheKey, address);
    const connection = await firstConnection;
    try {
      if (connection.isOpen) return await work(connection);
    } catch (error) {
      if (!shouldRetry(connection, error)) throw error;
    }
    // Other attempts get the same error, and one of them may have replaced the connection already.
    if (this.connections.get(cacheKey)?.connection === firstConnection) void this.disconnect(cacheKey);
    return work(await this.getOrConnect(cacheKey, address));
  }

  private getOrConnect(cacheKey: string, address: McpAddress): Promise<McpConnection> {
    const addressJson = JSON.stringify(address);
    const cached = this.connections.get(cacheKey);
    if (cached?.addressJson === addressJson) return cached.connection;
    void this.disconnect(cacheKey);
    // Imported on first use, because the MCP SDK is slow to load.
    const connection = import('./mcp-connection.js').then(({ connect }) => connect(address));
    this.connections.set(cacheKey, { addressJson, connection });
    // A failure to connect is not cached, so the next attempt tries again.
    connection.catch(() => {
      if (this.connections.get(cacheKey)?.connection === connection) this.connections.delete(cacheKey);
    });
    return connection;
  }

  private async disconnect(cacheKey: string): Promise<void> {
    const cached = this.connections.get(cacheKey);
    this.connections.delete(cacheKey);
    await cached?.connection.then((connection) => connection.close()).catch(() => undefined);
  }
}
