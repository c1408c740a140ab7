import { type ConfigSource, Failure, getOwn, hashOf, jsonObjectSchema, messageOf } from '#contracts';
import { didYouMean } from '#language';
import { findProxy } from '#models';
import type { ExecutionConfig } from '../config.js';
import type { Attempt } from '../executor.js';
import type { Secrets } from '../secrets/secrets.js';
import type { McpAddress, McpConnection } from './mcp-connection.js';
import { resultToText } from './mcp-result.js';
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

/** Builds the `Failure` for a server whose tools cannot be listed. `message` is the error's, masked. */
function listingFailure(server: string, entry: McpServerConfig, error: unknown, message: string): Failure {
  const code = findErrorCode(error);
  const notConfigured = (problem: string): Failure =>
    new Failure('not_configured', `the MCP server "${server}" ${problem}`);
  // A proxy has refused the request, or the server redirects to another origin.
  if (code === 'not_configured') return notConfigured(`cannot be reached: ${message}`);
  if (code === 401 || code === 403)
    return notConfigured(
      `answered ${code}: ${message}; check ${entry.api_key_env ?? `mcp.${server}.api_key_env`}`,
    );
  if (typeof code === 'number' && code >= 300 && code < 400)
    return notConfigured(
      `answered ${code}: ${message}; only 307 and 308 are followed, five times at most, so check mcp.${server}.url`,
    );
  return new Failure('network_error', `the MCP server "${server}" does not answer: ${message}`);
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

  /** Throws a `Failure` if the server is not in config.yaml, or if a variable that it needs is missing or invalid. */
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
    if (url) {
      const apiKey = api_key_env && requireVariable(api_key_env);
      return { entry, address: { url, apiKey, proxy: findProxy(this.variables, new URL(url)) } };
    }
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
    ).catch((error: unknown) =>
      Promise.reject(listingFailure(server, entry, error, mask.text(messageOf(error)))),
    );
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
