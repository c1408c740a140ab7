import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { useEffect, useState } from 'react';
import type { Diagnostic, GraphView, ValidationResult } from '#contracts';
import { api } from '../api/client.js';
import type { WorkflowState } from './workflow-state.js';

const DEBOUNCE_MS = 250;
const NO_DIAGNOSTICS: Diagnostic[] = [];

/** The compiler's result, with the YAML that it is for. */
type ValidatedYaml = ValidationResult & { yaml: string };

/** Has the server compile the draft whenever typing pauses. The graph is that of the last text that compiled. */
export function useValidation({ id, onMain, draft }: WorkflowState) {
  const typed = draft?.yaml;
  const [debounced, setDebounced] = useState(typed);
  useEffect(() => {
    const timer = setTimeout(() => setDebounced(typed), DEBOUNCE_MS);
    return () => clearTimeout(timer);
  }, [typed]);

  const query = useQuery({
    queryKey: ['workflows', id, 'validation', debounced],
    queryFn: async (): Promise<ValidatedYaml> => {
      const yaml = debounced ?? '';
      return { ...(await api.validateWorkflow({ workflow_id: id, yaml_content: yaml })), yaml };
    },
    enabled: debounced !== undefined,
    placeholderData: keepPreviousData,
    gcTime: 0,
  });
  const result = draft ? query.data : undefined;
  const { diagnostics = NO_DIAGNOSTICS, warnings = NO_DIAGNOSTICS, graph = null } = result ?? onMain ?? {};

  const [lastGraph, setLastGraph] = useState<GraphView | null>(onMain?.graph ?? null);
  if (graph && graph !== lastGraph) setLastGraph(graph);
  return {
    diagnostics,
    warnings,
    validatedYaml: result?.yaml ?? onMain?.yaml_content,
    graph: graph ?? lastGraph,
    error: draft ? query.error : null,
  };
}
