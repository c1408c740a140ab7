import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { useEffect, useState } from 'react';
import type { Diagnostic, GraphView, Validation } from '#contracts';
import { api } from '../api/client.js';
import type { Subject } from './subject.js';

const PAUSE_MS = 250;
const NONE: Diagnostic[] = [];

/** What the compiler says of a text. */
type Verdict = Validation & { yaml: string };

/** Has the server compile the draft whenever typing pauses. The graph is that of the last text that compiled. */
export function useValidation({ id, main, draft }: Subject) {
  const typed = draft?.yaml;
  const [settled, setSettled] = useState(typed);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(typed), PAUSE_MS);
    return () => clearTimeout(timer);
  }, [typed]);

  const query = useQuery({
    queryKey: ['workflows', id, 'validation', settled],
    queryFn: async (): Promise<Verdict> => {
      const yaml = settled ?? '';
      return { ...(await api.validateWorkflow({ workflow_id: id, yaml_content: yaml })), yaml };
    },
    enabled: settled !== undefined,
    placeholderData: keepPreviousData,
    gcTime: 0,
  });
  const verdict = draft ? query.data : undefined;
  const { diagnostics = NONE, warnings = NONE, graph = null } = verdict ?? main ?? {};

  const [lastGraph, setLastGraph] = useState<GraphView | null>(main?.graph ?? null);
  if (graph && graph !== lastGraph) setLastGraph(graph);
  return {
    diagnostics,
    warnings,
    judged: verdict?.yaml ?? main?.yaml_content,
    graph: graph ?? lastGraph,
    error: draft ? query.error : null,
  };
}
