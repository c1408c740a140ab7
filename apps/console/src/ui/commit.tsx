import { GitCommitHorizontal } from 'lucide-react';
import { shortSha } from '../format.js';

export function Commit({ sha }: { sha: string }) {
  return (
    <span className="commit" title={sha}>
      <GitCommitHorizontal />
      <code>{shortSha(sha)}</code>
    </span>
  );
}
