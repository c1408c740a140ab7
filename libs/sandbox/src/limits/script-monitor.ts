import { type Stats, statSync, statfsSync } from 'node:fs';
import type { Failure } from '#contracts';
import { allocatedBytes } from './directory-size.js';
import { tryRead } from './pace.js';
import type { ProcessTree } from './process-tree.js';
import { findUnnamedFiles, readProcessUsage, readProportionalBytes } from './process-usage.js';
import {
  type ScriptLimits,
  diskFailure,
  maxThreads,
  memoryFailure,
  processesFailure,
  ramDiskBytes,
} from './script-limits.js';
import { WorkspaceGrowth } from './workspace-growth.js';

// The next check is due when a script that grows at these rates would reach its limit.
const BYTES_PER_MS = 4 * 1024 * 1024;
const PROCESSES_PER_MS = 10;
const MIN_DELAY_MS = 10;
/** Each further script that is being watched adds this to the shortest delay, which bounds the total cost. */
const DELAY_PER_SCRIPT_MS = 8;
const MAX_DELAY_MS = 1000;
/** After a check, the monitor rests this many times as long as the check took. */
const REST_FACTOR = 5;
/** The same for walks of the workspace, while the free space on its disk gives no reason for one. */
const IDLE_WALK_REST_FACTOR = 50;
const MIN_IDLE_WALK_DELAY_MS = 5000;
/** How much a script might write to a RAM disk, and delete again, between two checks. */
const UNSEEN_BYTES = 1024 * 1024 * 1024;

let watchedCount = 0;

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

/**
 * Measures one script's processes, memory and disk for `runProgram`, from time to time and once more at its end. The
 * kernel can limit a whole process tree only through cgroups, which most users cannot write to.
 */
export class ScriptMonitor {
  private readonly growth: WorkspaceGrowth;
  private readonly timers = new Set<NodeJS.Timeout>();
  private readonly checksInProgress = new Set<Promise<void>>();
  private tree: ProcessTree | undefined;
  private isStopped = false;
  private startedAt = 0;
  private peakRamDiskBytes = 0;
  /** What the last walk of the workspace found, and when the next is due at the latest. */
  private lastWalk = { addedBytes: 0, freeBytes: 0, nextAt: 0 };

  /** `onFailure` gets the `Failure` of a script that passes a limit while it runs, or an unexpected error. */
  constructor(
    private readonly limits: ScriptLimits,
    private readonly workspace: { files: string },
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.growth = new WorkspaceGrowth(workspace, limits.diskBytes);
  }

  /** Starts to watch a script that is waiting to begin. Resolves when it may. */
  async start(openTree: () => ProcessTree): Promise<void> {
    await this.growth.initialBytes;
    if (this.isStopped) return;
    const tree = openTree();
    const { processes, memoryBytes, diskBytes } = this.limits;
    this.tree = tree;
    this.startedAt = Date.now();
    this.lastWalk = {
      addedBytes: 0,
      freeBytes: this.readFreeBytes(),
      nextAt: performance.now() + MIN_IDLE_WALK_DELAY_MS,
    };
    watchedCount++;
    // Each check has its own timer, so that a slow walk does not delay the others.
    this.schedule(tree, processes / PROCESSES_PER_MS, () => this.checkProcesses(tree));
    this.schedule(
      tree,
      Math.min(memoryBytes / BYTES_PER_MS, maxThreads(this.limits) / PROCESSES_PER_MS),
      () => this.checkMemory(tree),
    );
    this.schedule(tree, diskBytes / BYTES_PER_MS, () => this.checkDisk(tree));
  }

  /** Ends the checks. Throws a `Failure` if the files that the script has left behind pass a limit. */
  async finish(): Promise<void> {
    const { tree, limits, growth } = this;
    this.isStopped = true;
    for (const timer of this.timers) clearTimeout(timer);
    try {
      await Promise.all(this.checksInProgress);
      if (!tree) return;
      const addedBytes = await growth.measure();
      const { memoryBytes, diskBytes } = tree.measureRamDisks();
      if (diskBytes > Math.min(limits.diskBytes, limits.memoryBytes)) throw this.fullRamDiskFailure();
      if (memoryBytes > limits.memoryBytes) throw memoryFailure(limits, true);
      if (addedBytes + diskBytes > limits.diskBytes) throw diskFailure(limits, growth.isShared);
    } finally {
      if (tree) watchedCount--;
      tree?.close();
      growth.close();
    }
  }

  /**
   * Returns the limit behind a failed script's error, if that says that a disk is full and /tmp may have been. Programs
   * often delete their temporary files when a write fails, which leaves nothing to measure.
   */
  explainError(errorText: string): Failure | undefined {
    const mayHaveFilled = this.peakRamDiskBytes + UNSEEN_BYTES > ramDiskBytes(this.limits);
    return mayHaveFilled && /no space left on device/i.test(errorText)
      ? this.fullRamDiskFailure()
      : undefined;
  }

  private fullRamDiskFailure(): Failure {
    const { limits } = this;
    return limits.diskBytes <= limits.memoryBytes ? diskFailure(limits, false) : memoryFailure(limits, true);
  }

  /** Runs `check` after a delay, and again after each delay that it returns, until it throws or the script ends. */
  private schedule(tree: ProcessTree, delayMs: number, check: () => Promise<number>): void {
    if (this.isStopped) return;
    const run = (): void => {
      this.timers.delete(timer);
      const checking = check()
        .then((nextDelayMs) => this.schedule(tree, nextDelayMs, check))
        .catch((error: unknown) => {
          this.onFailure(error);
          tree.killStragglers();
        })
        .finally(() => this.checksInProgress.delete(checking));
      this.checksInProgress.add(checking);
    };
    const minDelayMs = MIN_DELAY_MS + (watchedCount - 1) * DELAY_PER_SCRIPT_MS;
    const timer = setTimeout(run, Math.min(Math.max(delayMs, minDelayMs), MAX_DELAY_MS));
    this.timers.add(timer);
  }

  /** This check is a single listing, because a fork bomb leaves the server little of the CPU. */
  private async checkProcesses(tree: ProcessTree): Promise<number> {
    const { processes } = this.limits;
    const count = (await tree.list()).length - tree.helperCount;
    if (count > processes) throw processesFailure(processes, 'processes');
    return (processes - count) / PROCESSES_PER_MS;
  }

  /** Checks the threads too, because their number is read together with the memory. */
  private async checkMemory(tree: ProcessTree): Promise<number> {
    const { limits } = this;
    const checkStartedAt = performance.now();
    const folders = await tree.list();
    const processes = await readProcessUsage(folders);
    const spareThreads = maxThreads(limits) + tree.helperCount - sum(processes.map(({ threads }) => threads));
    if (spareThreads < 0) throw processesFailure(maxThreads(limits), 'threads');

    const { memfds } = await findUnnamedFiles(folders);
    const ramDisks = tree.measureRamDisks();
    const fileBytes = ramDisks.memoryBytes + sum([...memfds.values()].map(allocatedBytes));
    // The first sizes count shared pages many times. Only if they pass the limit are the exact ones read, and those
    // twice, because a process's share jumps when another one ends during the reading.
    const sizes = processes.map(({ anonymousBytes, sharedBytes }) => anonymousBytes + sharedBytes);
    const spareBytes = (): number => limits.memoryBytes - fileBytes - sum(sizes);
    for (let reading = 0; reading < 2 && spareBytes() < 0; reading++)
      for (const [index, usage] of processes.entries())
        sizes[index] = Math.min(sizes[index] ?? 0, await readProportionalBytes(usage, memfds));
    if (spareBytes() < 0)
      throw ramDisks.diskBytes > limits.diskBytes
        ? this.fullRamDiskFailure()
        : memoryFailure(limits, ramDisks.memoryBytes > limits.memoryBytes / 10);
    const restMs = (performance.now() - checkStartedAt) * REST_FACTOR;
    return Math.max(Math.min(spareBytes() / BYTES_PER_MS, spareThreads / PROCESSES_PER_MS), restMs);
  }

  private async checkDisk(tree: ProcessTree): Promise<number> {
    const { limits } = this;
    const checkStartedAt = performance.now();
    const readSpareBytes = (): number => {
      const { diskBytes } = tree.measureRamDisks();
      this.peakRamDiskBytes = Math.max(this.peakRamDiskBytes, diskBytes);
      return limits.diskBytes - diskBytes - this.lastWalk.addedBytes;
    };
    // A walk is needed early only if the workspace's disk has lost more space than this script has to spare.
    const lostBytes = Math.max(0, this.lastWalk.freeBytes - this.readFreeBytes());
    const spareBytes = readSpareBytes() - lostBytes;
    if (spareBytes >= 0 && checkStartedAt < this.lastWalk.nextAt) return spareBytes / BYTES_PER_MS;

    await this.walkWorkspace(tree);
    // A file that moves during a walk can be counted twice, so a second walk must agree.
    if (readSpareBytes() < 0) await this.walkWorkspace(tree);
    if (readSpareBytes() < 0) throw diskFailure(limits, this.growth.isShared);
    return (performance.now() - checkStartedAt) * REST_FACTOR;
  }

  private async walkWorkspace(tree: ProcessTree): Promise<void> {
    const walkStartedAt = performance.now();
    const freeBytes = this.readFreeBytes();
    const grownBytes = await this.growth.measure();
    const { deleted } = await findUnnamedFiles(await tree.list());
    const device = tryRead(() => statSync(this.workspace.files))?.dev;
    // The script's stdin is a deleted file too, but is older than the script.
    const isOwn = ({ dev, ctimeMs }: Stats): boolean => dev === device && ctimeMs > this.startedAt;
    const restMs = (performance.now() - walkStartedAt) * IDLE_WALK_REST_FACTOR;
    this.lastWalk = {
      addedBytes: grownBytes + sum(deleted.filter(isOwn).map(allocatedBytes)),
      freeBytes,
      nextAt: performance.now() + Math.max(restMs, MIN_IDLE_WALK_DELAY_MS),
    };
  }

  private readFreeBytes(): number {
    const stats = tryRead(() => statfsSync(this.workspace.files));
    return stats ? stats.bfree * stats.bsize : 0;
  }
}
