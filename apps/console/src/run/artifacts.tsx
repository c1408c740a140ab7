import { useInfiniteQuery } from '@tanstack/react-query';
import { FileDown, Package } from 'lucide-react';
import type { Run } from '#contracts';
import { api } from '../api/client.js';
import { pagedQuery } from '../api/queries.js';
import { formatSize } from '../format.js';
import { EmptyState, Loaded, ShowMoreButton } from '../ui/states.js';
import { isInProgress } from '../ui/status.js';

export function Artifacts({ run }: { run: Run }) {
  const query = useInfiniteQuery(
    pagedQuery(['artifacts', run.id, run.status], (page) => api.listArtifacts(run.id, page)),
  );
  return (
    <Loaded query={query}>
      {(artifacts) =>
        artifacts.length === 0 ? (
          <EmptyState
            icon={Package}
            title={isInProgress(run.status) ? 'No artifacts yet' : 'This run kept no files'}
          >
            Files that the workflow names under <code>artifacts</code> are kept when a run ends.
          </EmptyState>
        ) : (
          <div className="sheet">
            <ul className="list">
              {artifacts.map((artifact) => (
                <li key={artifact.path}>
                  <a className="list-row" href={api.artifactUrl(run.id, artifact.path)} download>
                    <FileDown />
                    <span className="grow">{artifact.path}</span>
                    <span className="muted">{formatSize(artifact.bytes)}</span>
                  </a>
                </li>
              ))}
            </ul>
            <ShowMoreButton query={query} />
          </div>
        )
      }
    </Loaded>
  );
}
