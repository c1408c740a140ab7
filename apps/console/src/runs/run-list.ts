import type { Page, Run, RunListQuery } from '#client';
import { messageOf } from '#contracts/errors';
import { refreshSessionIfSignedOut } from '../api/cache.js';
import { api } from '../api/client.js';
import type { LiveEvent } from '../api/live-events.js';
import { ChangeNotifier, throttle } from '../change-notifier.js';
import { isInProgress } from '../ui/status.js';

export type RunFilter = Pick<RunListQuery, 'workflow_id' | 'status' | 'source' | 'since' | 'until'>;

const FIRST_PAGE_SIZE = 50;
const PAGE_SIZE = 250;
/** With more pages of new runs than this, the list drops the runs that it has instead of fetching all those in between. */
const MAX_NEW_PAGES = 8;
/** How many runs one refresh fetches individually. */
const MAX_LOOKUPS = 20;

/**
 * The runs that match a filter, newest first, as far as the user has scrolled in `RunsPage`. After an event it
 * fetches the newest runs again, and then each older run that an event named, so the cost of an update does not grow
 * with the list.
 */
export class RunList {
  readonly changes = new ChangeNotifier();
  runs: Run[] | undefined;
  error: Error | undefined;
  /** The row at the top of the view, and how far it is scrolled out of it. */
  scrollAnchor: { id: string; index: number; offset: number } | undefined;
  private cursor: string | null = null;
  private readonly staleIds = new Set<string>();
  private queue = Promise.resolve();
  private isLoadingMore = false;
  private isRefreshQueued = false;
  private readonly refreshSoon = throttle(250, () => this.refresh());

  constructor(private readonly filter: RunFilter) {}

  get hasMore(): boolean {
    return this.cursor !== null;
  }

  onEvent(event: LiveEvent): void {
    if (event.type === 'connected') return this.catchUp();
    if (!event.type.startsWith('run.') && event.type !== 'model.called') return;
    this.staleIds.add(event.run_id);
    this.refreshSoon();
  }

  /** Refreshes the newest runs and all unfinished ones, for when events may have been missed. */
  catchUp(): void {
    for (const run of this.runs ?? []) if (isInProgress(run.status)) this.staleIds.add(run.id);
    this.refresh();
  }

  loadMore(): void {
    if (this.isLoadingMore || !this.hasMore) return;
    this.isLoadingMore = true;
    this.enqueue(async () => {
      try {
        if (this.cursor === null) return;
        const page = await this.fetchPage({ limit: PAGE_SIZE, cursor: this.cursor });
        this.runs = this.runs?.concat(page.items);
        this.cursor = page.next_cursor;
      } finally {
        this.isLoadingMore = false;
      }
    });
  }

  remove(id: string): void {
    this.runs = this.runs?.filter((run) => run.id !== id);
  }

  private refresh(): void {
    if (this.isRefreshQueued) return;
    this.isRefreshQueued = true;
    this.enqueue(async () => {
      this.isRefreshQueued = false;
      const staleIds = new Set(this.staleIds);
      this.staleIds.clear();
      for (const run of await this.fetchNewest()) staleIds.delete(run.id);
      if (staleIds.size > 0) await this.fetchEach(staleIds);
    });
  }

  /** Fetches the newest runs until they overlap the known ones, puts them in the list, and returns them. */
  private async fetchNewest(): Promise<Run[]> {
    const newest: Run[] = [];
    let cursor: string | null = null;
    for (let pages = 0; pages <= MAX_NEW_PAGES; pages++) {
      const limit = pages === 0 ? FIRST_PAGE_SIZE : PAGE_SIZE;
      const page: Page<Run> = await this.fetchPage({ limit, cursor: cursor ?? undefined });
      newest.push(...page.items);
      cursor = page.next_cursor;
      const known = this.runs ?? [];
      if (cursor === null || known.length === 0) break;
      const lastId = newest.at(-1)?.id;
      const overlap = known.findIndex((run) => run.id === lastId);
      if (overlap >= 0) {
        this.runs = newest.concat(known.slice(overlap + 1));
        return newest;
      }
      // The fetched runs already reach further back than all the known ones.
      if ((newest.at(-1)?.created_at ?? '') < (known.at(-1)?.created_at ?? '')) break;
    }
    this.runs = newest;
    this.cursor = cursor;
    return newest;
  }

  private async fetchEach(ids: Set<string>): Promise<void> {
    const listed = new Set((this.runs ?? []).filter((run) => ids.has(run.id)).map((run) => run.id));
    // Only a change of status can bring an older run into the list.
    const others = this.filter.status ? [...ids].filter((id) => !listed.has(id)) : [];
    for (const id of [...listed].slice(MAX_LOOKUPS)) this.staleIds.add(id);
    if (this.staleIds.size > 0) this.refreshSoon();

    for (const id of [...listed, ...others].slice(0, MAX_LOOKUPS)) {
      const [run] = (await this.fetchPage({ id_prefix: id })).items;
      const runs = this.runs ?? [];
      const index = runs.findIndex((each) => each.id === id);
      if (index >= 0) this.runs = run ? runs.with(index, run) : runs.toSpliced(index, 1);
      else if (run) {
        const position = runs.findIndex((each) => each.created_at < run.created_at);
        if (position >= 0) this.runs = runs.toSpliced(position, 0, run);
      }
    }
  }

  private fetchPage(query: RunListQuery): Promise<Page<Run>> {
    return api.listRuns({ ...this.filter, root: 'true', ...query });
  }

  /** Runs fetches one at a time, so that a slow response never overwrites a later one. */
  private enqueue(work: () => Promise<void>): void {
    this.queue = this.queue
      .then(work)
      .then(
        () => (this.error = undefined),
        (error: unknown) => {
          refreshSessionIfSignedOut(error);
          this.error = new Error(messageOf(error));
        },
      )
      .then(this.changes.notify);
  }
}

let last: { key: string; list: RunList } | undefined;

/** The last list is kept, so that coming back from a run finds it as it was left. */
export function runListFor(filter: RunFilter): RunList {
  const key = JSON.stringify(filter);
  if (last?.key !== key) last = { key, list: new RunList(filter) };
  return last.list;
}

/** The server sends no event for a deletion, so the page that deletes a run calls this. */
export function removeFromRunList(id: string): void {
  last?.list.remove(id);
}
