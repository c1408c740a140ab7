import { CircleAlert, Info, LoaderCircle, type LucideIcon, RotateCw, TriangleAlert } from 'lucide-react';
import type { ReactNode } from 'react';
import type { Diagnostic } from '#contracts';
import { errorDetailsOf } from '../api/client.js';
import { Button } from './button.js';

const NOTICE_ICONS = { info: Info, warning: TriangleAlert, error: CircleAlert };

export function Notice({ tone, children }: { tone: keyof typeof NOTICE_ICONS; children: ReactNode }) {
  const Icon = NOTICE_ICONS[tone];
  return (
    <div className={`notice ${tone}`} role={tone === 'error' ? 'alert' : 'status'}>
      <Icon />
      <div>{children}</div>
    </div>
  );
}

export function Diagnostics({ diagnostics }: { diagnostics: Diagnostic[] }) {
  return (
    <ul className="diagnostics">
      {diagnostics.map(({ file, line, column, message }, index) => (
        <li key={index}>
          <code>{`${file}:${line}:${column}`}</code> {message}
        </li>
      ))}
    </ul>
  );
}

/** Shows why an action failed, beside its button. */
export function ActionError({ error }: { error: Error | null | undefined }) {
  if (!error) return null;
  const { diagnostics } = errorDetailsOf(error);
  return (
    <Notice tone="error">
      {diagnostics ? 'Correct this first:' : error.message}
      {diagnostics && <Diagnostics diagnostics={diagnostics} />}
    </Notice>
  );
}

interface EmptyStateProps {
  icon: LucideIcon;
  title: string;
  action?: ReactNode;
  children: ReactNode;
}

export function EmptyState({ icon: Icon, title, action, children }: EmptyStateProps) {
  return (
    <div className="empty">
      <Icon />
      <h2>{title}</h2>
      <p>{children}</p>
      {action}
    </div>
  );
}

export function Loading() {
  return (
    <div className="empty loading" role="status">
      <LoaderCircle className="spin" />
      <p>Loading…</p>
    </div>
  );
}

export function LoadError({ error, retry }: { error: Error; retry: () => unknown }) {
  const action = (
    <Button icon={RotateCw} onClick={() => void retry()}>
      Try again
    </Button>
  );
  return (
    <EmptyState icon={CircleAlert} title="This could not be loaded" action={action}>
      {error.message}
    </EmptyState>
  );
}

interface LoadedProps<Data> {
  query: { data: Data | undefined; error: Error | null; refetch: () => unknown };
  children: (data: Data) => ReactNode;
}

/** Shows a query's data, error or spinner. Data that has been loaded stays in view if a refetch fails. */
export function Loaded<Data>({ query, children }: LoadedProps<Data>) {
  if (query.data !== undefined) return children(query.data);
  return query.error ? <LoadError error={query.error} retry={query.refetch} /> : <Loading />;
}

interface ShowMoreButtonProps {
  query: { hasNextPage: boolean; isFetchingNextPage: boolean; fetchNextPage: () => unknown };
}

export function ShowMoreButton({ query }: ShowMoreButtonProps) {
  return (
    query.hasNextPage && (
      <div className="actions">
        <Button busy={query.isFetchingNextPage} onClick={() => void query.fetchNextPage()}>
          Show more
        </Button>
      </div>
    )
  );
}
