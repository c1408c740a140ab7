import { dirname, resolve } from 'node:path';
import { listen } from '#api';
import { WorkingTree, isRemoteAddress } from '#git';
import { Runtime, type Settings, readEnvFile, readSettings } from '#host';
import { type ServerAddress, type LocationOptions, writeServerFile } from './discovery.js';

/** A runtime and its API, running in this process. */
export interface LocalServer extends ServerAddress {
  runtime: Runtime;
  /** Resolves when no request is being answered. */
  whenIdle(): Promise<void>;
  /** Waits for the blocks in flight, for up to `PINRUN_STOP_GRACE` or until `cutShort` aborts, and then closes. */
  close(cutShort: AbortSignal): Promise<void>;
}

/** Reads the settings. Environment variables override the env file, and `flags` override both. */
export function loadSettings(
  { envFile, root }: LocationOptions,
  flags: Record<string, string | undefined> = {},
): Settings {
  const given = [...Object.entries(process.env), ...Object.entries({ PINRUN_ROOT: root, ...flags })].filter(
    ([, value]) => value,
  );
  return readSettings({
    ...(envFile === undefined ? {} : readEnvFile(envFile)),
    ...Object.fromEntries(given),
  });
}

/** Adds the settings that depend on where the command was started: the root, and the nearby `.env` files. */
export async function addLocationSettings(
  settings: Settings,
  { repo = '.' }: LocationOptions,
): Promise<Settings> {
  const tree = isRemoteAddress(repo) ? undefined : await WorkingTree.findContaining(repo, settings.root);
  const nearby = ['.', ...(tree ? [tree.directory, tree.topLevel, dirname(tree.topLevel)] : [])];
  return {
    ...settings,
    root: tree?.root ?? settings.root,
    unreadEnvFiles: [...new Set(nearby.map((directory) => resolve(directory, '.env')))],
  };
}

/** Opens a runtime, calls `prepare`, starts the API, and writes its address where other commands can find it. */
export async function startLocalServer(
  settings: Settings,
  options: LocationOptions,
  prepare?: (runtime: Runtime) => Promise<void>,
): Promise<LocalServer> {
  const located = await addLocationSettings(settings, options);
  const runtime = await Runtime.open(located, { ...options, repo: options.repo ?? process.cwd() });
  try {
    await prepare?.(runtime);
    const server = await listen(runtime);
    const address = {
      url: server.url.replace('//0.0.0.0:', '//127.0.0.1:').replace('//[::]:', '//[::1]:'),
      token: runtime.services.tokens.ownerToken,
      root: located.root ?? '',
    };
    const removeServerFile = writeServerFile(runtime.dataDirectory, address);
    const close = async (cutShort: AbortSignal): Promise<void> => {
      // Other commands cannot open the store during the wait, so they must still find this server.
      await runtime.stop(cutShort);
      removeServerFile();
      await server.close();
      await runtime.close();
    };
    return { runtime, ...address, whenIdle: () => server.waitUntilIdle(), close };
  } catch (error) {
    await runtime.close();
    throw error;
  }
}
