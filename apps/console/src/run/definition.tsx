import { Suspense, lazy } from 'react';
import { Link, useSearchParams } from 'wouter';
import type { RunDefinition } from '#contracts';
import { Commit } from '../ui/commit.js';
import { Loading } from '../ui/states.js';

const CodeView = lazy(async () => ({ default: (await import('../editor/code-view.js')).CodeView }));

/** Shows a run's files as they were when it ran. */
export function DefinitionView({ definition }: { definition: RunDefinition }) {
  const [search, setSearch] = useSearchParams();
  const files = new Map([[definition.path, definition.yaml_content], ...Object.entries(definition.files)]);
  const asked = search.get('file') ?? '';
  const file = files.has(asked) ? asked : definition.path;
  return (
    <>
      <div className="toolbar">
        <select
          aria-label="File"
          value={file}
          onChange={(event) =>
            setSearch({ ...Object.fromEntries(search), file: event.target.value }, { replace: true })
          }
        >
          {Array.from(files.keys(), (name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span className="grow muted">
          as it ran, at <Commit sha={definition.commit_sha} />
        </span>
        <Link href={`/workflows/${definition.workflow_id}/edit`}>Edit the workflow</Link>
      </div>
      <Suspense fallback={<Loading />}>
        <CodeView file={file} text={files.get(file) ?? ''} />
      </Suspense>
    </>
  );
}
