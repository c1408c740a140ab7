import { measureDirectory } from './directory-size.js';

type WorkspaceFiles = { files: string };

/** What the scripts of one workspace have in common. */
class SharedWorkspace {
  readonly scripts = new Set<WorkspaceGrowth>();
  /** The result of the latest walk. It is the current size while no script runs, as each one ends with a walk. */
  knownBytes: number | undefined;
  private latestWalk: Promise<unknown> = Promise.resolve();
  private queuedWalk: Promise<number> | undefined;

  constructor(private readonly path: string) {}

  /** Returns the size from a walk that starts after this call. All who wait for the next walk share it. */
  measure(): Promise<number> {
    const walk = async (): Promise<number> => {
      this.queuedWalk = undefined;
      this.knownBytes = await measureDirectory(this.path);
      return this.knownBytes;
    };
    this.queuedWalk ??= this.latestWalk.then(walk, walk);
    this.latestWalk = this.queuedWalk;
    return this.queuedWalk;
  }
}

const workspaces = new WeakMap<WorkspaceFiles, SharedWorkspace>();

/** Call this after the host itself has written to a workspace, so that the next script is not charged for that. */
export function forgetWorkspaceSize(workspace: WorkspaceFiles): void {
  const shared = workspaces.get(workspace);
  if (shared) shared.knownBytes = undefined;
}

/**
 * Tells `ScriptMonitor` how much one script has added to its workspace. Files do not say who wrote them, so while other
 * scripts run there, as much of the growth as their own limits allow is put down to them.
 */
export class WorkspaceGrowth {
  /** Resolves to the workspace's size before the script. The script must not start earlier. */
  readonly initialBytes: Promise<number>;
  /** Whether another script has run in the workspace at the same time. */
  isShared = false;
  private readonly workspace: SharedWorkspace;
  private growthBytes = 0;
  /** The part of the growth that is put down to scripts that have ended. */
  private bytesOfEndedScripts = 0;

  constructor(
    workspace: WorkspaceFiles,
    private readonly limitBytes: number,
  ) {
    this.workspace = workspaces.get(workspace) ?? new SharedWorkspace(workspace.files);
    workspaces.set(workspace, this.workspace);
    const { scripts, knownBytes } = this.workspace;
    scripts.add(this);
    if (scripts.size > 1) for (const script of scripts) script.isShared = true;
    this.initialBytes =
      knownBytes === undefined || this.isShared ? this.workspace.measure() : Promise.resolve(knownBytes);
  }

  /** Returns the bytes that this script has added. They are negative if it has freed space. */
  async measure(): Promise<number> {
    const initialBytes = await this.initialBytes;
    this.growthBytes = (await this.workspace.measure()) - initialBytes;
    if (this.growthBytes <= 0) return this.growthBytes;
    const bytesOfRunningScripts = (this.workspace.scripts.size - 1) * this.limitBytes;
    return Math.max(0, this.growthBytes - this.bytesOfEndedScripts - bytesOfRunningScripts);
  }

  /** Call this when the script has ended, after a last `measure`. */
  close(): void {
    const { scripts } = this.workspace;
    scripts.delete(this);
    const ownBytes = Math.min(Math.max(this.growthBytes, 0), this.limitBytes);
    for (const script of scripts) script.bytesOfEndedScripts += ownBytes;
  }
}
