import { measureDirectory } from './directory-size.js';

/** What the scripts that are running in one workspace have in common. */
class SharedWorkspace {
  readonly scripts = new Set<WorkspaceGrowth>();
  private latestWalk: Promise<unknown> = Promise.resolve();
  private queuedWalk: Promise<number> | undefined;

  constructor(private readonly path: string) {}

  /** Returns the size from a walk that starts after this call. All who wait for the next walk share it. */
  measure(): Promise<number> {
    const walk = (): Promise<number> => {
      this.queuedWalk = undefined;
      return measureDirectory(this.path);
    };
    this.queuedWalk ??= this.latestWalk.then(walk, walk);
    this.latestWalk = this.queuedWalk;
    return this.queuedWalk;
  }
}

const workspacesInUse = new Map<string, SharedWorkspace>();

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
    private readonly path: string,
    private readonly limitBytes: number,
  ) {
    this.workspace = workspacesInUse.get(path) ?? new SharedWorkspace(path);
    workspacesInUse.set(path, this.workspace);
    const { scripts } = this.workspace;
    scripts.add(this);
    if (scripts.size > 1) for (const script of scripts) script.isShared = true;
    this.initialBytes = this.workspace.measure();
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
    if (scripts.size === 0) workspacesInUse.delete(this.path);
  }
}
