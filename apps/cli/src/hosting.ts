import { dirname, resolve } from 'node:path';
import { listen } from '#api';
import { WorkingTree, isRemoteAddress } from '#git';
import { Runtime, type Settings, readEnvFile, readSettings } from '#host';
import { type Address, type PlaceOptions, announce } from './discovery.js';

export interface Hosted extends Address {
  runtime: Runtime;
  /** Settles when no request is being answered. */
  quiet(): Promise<void>;
  close(): Promise<void>;
}

/** The environment wins over the env file, and `flags` over both. */
export function settingsFor(
  { envFile, root }: PlaceOptions,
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

/** Adds what follows from where the command was started: the root, and the `.env` files nearby. */
export async function placeSettings(settings: Settings, { repo = '.' }: PlaceOptions): Promise<Settings> {
  const tree = isRemoteAddress(repo) ? undefined : await WorkingTree.around(repo, settings.root);
  const nearby = ['.', ...(tree ? [tree.directory, tree.top, dirname(tree.top)] : [])];
  return {
    ...settings,
    root: tree?.root ?? settings.root,
    unreadEnvFiles: [...new Set(nearby.map((directory) => resolve(directory, '.env')))],
  };
}

/** Opens a runtime, and its API, where other commands can find it. `prepare` comes between the two. */
export async function host(
  settings: Settings,
  options: PlaceOptions,
  prepare?: (runtime: Runtime) => Promise<void>,
): Promise<Hosted> {
  const placed = await placeSettings(settings, options);
  const runtime = await Runtime.open(placed, { ...options, repo: options.repo ?? process.cwd() });
  try {
    await prepare?.(runtime);
    const server = await listen(runtime);
    const address = {
      url: server.url.replace('//0.0.0.0:', '//127.0.0.1:').replace('//[::]:', '//[::1]:'),
      token: runtime.services.tokens.ownersSecret,
      root: placed.root ?? '',
    };
    const withdraw = announce(runtime.dataDirectory, address);
    const close = async (): Promise<void> => {
      withdraw();
      await runtime.stop();
      await server.close();
      await runtime.close();
    };
    return { runtime, ...address, quiet: () => server.quiet(), close };
  } catch (error) {
    await runtime.close();
    throw error;
  }
}
