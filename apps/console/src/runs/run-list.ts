import type { Page, Run, RunListQuery } from '#client';
import { messageOf } from '#contracts/errors';
import { noticeSignOut } from '../api/cache.js';
import { api } from '../api/client.js';
import type { News } from '../api/live.js';
import { Changes, gathered } from '../changes.js';
import { isUnderWay } from '../ui/status.js';

export type RunFilter = Pick<RunListQuery, 'workflow_id' | 'status' | 'source' | 'since' | 'until'>;

const HEAD_SIZE = 50;
const PAGE_SIZE = 250;
/** With more pages of new runs than this, the list starts afresh instead of closing the gap. */
const MOST_NEW_PAGES = 8;
const MOST_LOOKUPS = 20;

/**
 * The runs that fit a filter, newest first, as far as they have been scrolled to. A change is followed by reading
 * the newest runs again, and then singly those further down that an event named, so its cost does not grow with
 * the list.
 */
export class RunList {
  readonly changes = new Changes();
  runs: Run[] | undefined;
  error: Error | undefined;
  /** The row at the top of the view, and how far it is scrolled out of it. */
  place: { id: string; index: number; offset: number } | undefined;
  private cursor: string | null = null;
  private readonly stale = new Set<string>();
  private turn = Promise.resolve();
  private isExtending = false;
  private isRefreshDue = false;
  private readonly refreshSoon = gathered(250, () => this.refresh());

  constructor(private readonly filter: RunFilter) {}

  get hasMore(): boolean {
    return this.cursor !== null;
  }

  read(news: News): void {
    if (news.type === 'connected') return this.catchUp();
    if (!news.type.startsWith('run.') && news.type !== 'model.called') return;
    this.stale.add(news.run_id);
    this.refreshSoon();
  }

  /** For when events may have been missed. */
  catchUp(): void {
    for (const run of this.runs ?? []) if (isUnderWay(run.status)) this.stale.add(run.id);
    this.refresh();
  }

  extend(): void {
    if (this.isExtending || !this.hasMore) return;
    this.isExtending = true;
    this.inTurn(async () => {
      try {
        if (this.cursor === null) return;
        const page = await this.page({ limit: PAGE_SIZE, cursor: this.cursor });
        this.runs = this.runs?.concat(page.items);
        this.cursor = page.next_cursor;
      } finally {
        this.isExtending = false;
      }
    });
  }

  forget(id: string): void {
    this.runs = this.runs?.filter((run) => run.id !== id);
  }

  private refresh(): void {
    if (this.isRefreshDue) return;
    this.isRefreshDue = true;
    this.inTurn(async () => {
      this.isRefreshDue = false;
      const stale = new Set(this.stale);
      this.stale.clear();
      for (const run of await this.readHead()) stale.delete(run.id);
      if (stale.size > 0) await this.readSingly(stale);
    });
  }

  private async readHead(): Promise<Run[]> {
    const head: Run[] = [];
    let cursor: string | null = null;
    for (let pages = 0; pages <= MOST_NEW_PAGES; pages++) {
      const limit = pages === 0 ? HEAD_SIZE : PAGE_SIZE;
      const page: Page<Run> = await this.page({ limit, cursor: cursor ?? undefined });
      head.push(...page.items);
      cursor = page.next_cursor;
      const known = this.runs ?? [];
      if (cursor === null || known.length === 0) break;
      const lastId = head.at(-1)?.id;
      const seam = known.findIndex((run) => run.id === lastId);
      if (seam >= 0) {
        this.runs = head.concat(known.slice(seam + 1));
        return head;
      }
      // The head has passed all that was known.
      if ((head.at(-1)?.created_at ?? '') < (known.at(-1)?.created_at ?? '')) break;
    }
    this.runs = head;
    this.cursor = cursor;
    return head;
  }

  private async readSingly(ids: Set<string>): Promise<void> {
    const listed = new Set((this.runs ?? []).filter((run) => ids.has(run.id)).map((run) => run.id));
    // Only a change of status can bring an older run into the list.
    const others = this.filter.status ? [...ids].filter((id) => !listed.has(id)) : [];
    for (const id of [...listed].slice(MOST_LOOKUPS)) this.stale.add(id);
    if (this.stale.size > 0) this.refreshSoon();

    for (const id of [...listed, ...others].slice(0, MOST_LOOKUPS)) {
      const [run] = (await this.page({ id_prefix: id })).items;
      const runs = this.runs ?? [];
      const index = runs.findIndex((each) => each.id === id);
      if (index >= 0) this.runs = run ? runs.with(index, run) : runs.toSpliced(index, 1);
      else if (run) {
        const place = runs.findIndex((each) => each.created_at < run.created_at);
        if (place >= 0) this.runs = runs.toSpliced(place, 0, run);
      }
    }
  }

  private page(query: RunListQuery): Promise<Page<Run>> {
    return api.listRuns({ ...this.filter, root: 'true', ...query });
  }

  /** Reads take turns, so that a slow answer never overwrites a later one. */
  private inTurn(work: () => Promise<void>): void {
    this.turn = this.turn
      .then(work)
      .then(
        () => (this.error = undefined),
        (error: unknown) => {
          noticeSignOut(error);
          this.error = new Error(messageOf(error));
        },
      )
      .then(this.changes.announce);
  }
}

let last: { key: string; list: RunList } | undefined;

/** The last list is kept, so that coming back from a run finds it as it was left. */
export function runListFor(filter: RunFilter): RunList {
  const key = JSON.stringify(filter);
  if (last?.key !== key) last = { key, list: new RunList(filter) };
  return last.list;
}

/** No event tells of a deletion. */
export function forgetRun(id: string): void {
  last?.list.forget(id);
}
