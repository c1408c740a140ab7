import { listen } from '#api';
import { VERSION } from '#contracts';
import { Runtime, type Settings, readEnvFile, readSettings } from '#runtime';
import { type PlaceOptions, announce } from './discovery.js';

export interface Hosted {
  runtime: Runtime;
  url: string;
  /** Settles when no request is being answered. */
  quiet(): Promise<void>;
  close(): Promise<void>;
}

/** The environment wins over the env file, and `flags` over both. */
export function settingsFor(
  { envFile }: PlaceOptions,
  flags: Record<string, string | undefined> = {},
): Settings {
  const given = [...Object.entries(process.env), ...Object.entries(flags)].filter(([, value]) => value);
  return readSettings({
    ...(envFile === undefined ? {} : readEnvFile(envFile)),
    ...Object.fromEntries(given),
  });
}

/** Opens a runtime, and its API, where other commands can find it. `prepare` comes between the two. */
export async function host(
  settings: Settings,
  options: PlaceOptions,
  prepare?: (runtime: Runtime) => Promise<void>,
): Promise<Hosted> {
  const runtime = await Runtime.open(settings, { ...options, repo: options.repo ?? process.cwd() });
  try {
    await prepare?.(runtime);
    const server = await listen(runtime, VERSION);
    const withdraw = announce(runtime.dataDirectory, { url: server.url });
    const close = async (): Promise<void> => {
      withdraw();
      await runtime.stop();
      await server.close();
      await runtime.close();
    };
    return { runtime, url: server.url, quiet: () => server.quiet(), close };
  } catch (error) {
    await runtime.close();
    throw error;
  }
}
