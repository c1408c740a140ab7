import { ConnectionError, type PinrunClient, UnexpectedResponseError, createClient } from '#client';
import { PinrunError, type Run, asText, messageOf } from '#contracts';
import { type Address, type PlaceOptions, findServer } from './discovery.js';
import { fetchWithNodeHttp } from './http-transport.js';
import { readableLogLine } from './readable-log.js';
import { harmless } from './terminal.js';

export interface ConnectOptions extends PlaceOptions {
  json?: boolean;
}

/** Turns an error of the client into one that the command line prints as a single line. */
function toCommandError(error: Error, url: string): PinrunError {
  const noAnswer = (reason: string): PinrunError =>
    new PinrunError(
      'RUNTIME_UNAVAILABLE',
      `The server at ${url} does not answer (${reason}); start it, or set PINRUN_URL.`,
      { cause: error },
    );
  if (error instanceof ConnectionError) return noAnswer(messageOf(error.cause));
  if (!(error instanceof UnexpectedResponseError))
    return new PinrunError('REQUEST_INVALID', harmless(error.message));
  if (error.body === undefined) return noAnswer(`it is no Pinrun server, and said ${error.status}`);
  const { error: message = `The server at ${url} answered with an error.` } = Object(error.body);
  return new PinrunError('REQUEST_INVALID', harmless(asText(message)));
}

/** The API of a server, or of this very process where there is none. */
export class Connection {
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly api: PinrunClient;

  constructor(
    { url, token: owners }: Address,
    readonly isOwn: boolean,
  ) {
    const token = process.env['PINRUN_TOKEN'] || owners;
    this.url = url;
    this.headers = token ? { authorization: `Bearer ${token.trim()}` } : {};
    this.api = createClient({
      url,
      token,
      fetch: fetchWithNodeHttp,
      mapError: (error) => toCommandError(error, url),
    });
  }

  /** The run whose id starts so. */
  async run(prefix: string): Promise<Run> {
    const { items } = /^[\da-f-]{1,36}$/.test(prefix)
      ? await this.api.listRuns({ id_prefix: prefix, limit: 2 })
      : { items: [] };
    const [run, other] = items;
    if (run && !other) return run;
    throw new PinrunError(
      'RUN_NOT_FOUND',
      run
        ? `More than one run starts with "${prefix}"; give more of its id.`
        : `No run starts with "${prefix}"; "pinrun runs" lists them.`,
    );
  }
}

/** Without a server, this process is one for as long as `use` takes. If `works`, it also executes runs. */
export async function withConnection(
  options: ConnectOptions,
  works: boolean,
  use: (connection: Connection) => Promise<void>,
): Promise<void> {
  const address = await findServer(options);
  if (address) return use(new Connection(address, false));
  const { host, settingsFor } = await import('./hosting.js');
  const hosted = await host(
    { ...settingsFor(options), host: '127.0.0.1', port: 0, logLevel: 'warn', formatLogLine: readableLogLine },
    options,
  );
  const { warning } = hosted.runtime.execution.sandbox;
  if (works) hosted.runtime.workAlone();
  if (works && warning) console.error(`Warning: ${warning}`);
  try {
    await use(new Connection(hosted, true));
    // Another command may have found this one, and be following a run through it.
    await hosted.quiet();
  } finally {
    await hosted.close();
  }
}
