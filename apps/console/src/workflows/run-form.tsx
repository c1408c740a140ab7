import { useMutation } from '@tanstack/react-query';
import { CORE_SCHEMA, load, mergeTag } from 'js-yaml';
import { FlaskConical, Play } from 'lucide-react';
import { useMemo, useState } from 'react';
import { useLocation } from 'wouter';
import type { JsonObject, RunBody } from '#contracts';
import { isJsonObject, parseJson } from '#contracts/json';
import { LIMITS } from '#contracts/limits';
import { api } from '../api/client.js';
import { shortSha } from '../format.js';
import { type FormValues, inputFields, parseFormValues } from '../forms/fields.js';
import { SchemaFields } from '../forms/schema-form.js';
import { Button } from '../ui/button.js';
import { createSimBranch } from './draft.js';
import type { WorkflowState } from './workflow-state.js';

/**
 * The last inputs of each workflow, so that trying one edit after another needs no retyping. Inputs may be private,
 * so they are kept only in memory.
 */
const lastFormValues = new Map<string, FormValues>();

/**
 * Reads a draft's inputs from its YAML. The server reports them only once the draft is on a branch, and showing a
 * form should not create one.
 */
function declaredInputs(yaml: string): JsonObject | undefined {
  try {
    const document = load(yaml, { schema: CORE_SCHEMA.withTags(mergeTag), maxAliases: LIMITS.yamlAliases });
    const inputs = parseJson(JSON.stringify(Object(document).inputs ?? {}));
    return isJsonObject(inputs) ? inputs : undefined;
  } catch {
    return undefined;
  }
}

export function RunForm({ workflow: { id, onMain, draft } }: { workflow: WorkflowState }) {
  const [, navigate] = useLocation();
  const [formValues, setFormValues] = useState(() => lastFormValues.get(id) ?? new Map<string, string>());
  const fields = useMemo(
    () => inputFields((draft && declaredInputs(draft.yaml)) ?? onMain?.inputs ?? {}),
    [draft, onMain],
  );
  const start = useMutation({
    mutationFn: async () => {
      const body: RunBody = { workflow_id: id, inputs: parseFormValues(fields, formValues) };
      if (draft) body.branch = (await createSimBranch(id, draft.yaml)).branch;
      return api.startRun(body);
    },
    onSuccess(run) {
      lastFormValues.set(id, formValues);
      navigate(`/runs/${run.id}`);
    },
  });
  return (
    <form
      className="stack"
      aria-label="Inputs"
      onSubmit={(event) => {
        event.preventDefault();
        start.mutate();
      }}
      onKeyDown={(event) => {
        if (event.key === 'Enter' && (event.ctrlKey || event.metaKey) && !start.isPending) start.mutate();
      }}
    >
      {fields.length === 0 && <p className="muted">It takes no inputs.</p>}
      <SchemaFields fields={fields} formValues={formValues} onChange={setFormValues} error={start.error} />
      <div className="actions">
        <Button
          type="submit"
          variant="primary"
          icon={draft ? FlaskConical : Play}
          requiredScope={draft ? 'simulate' : 'run'}
          busy={start.isPending}
        >
          {draft ? 'Run as a simulation' : 'Run'}
        </Button>
        <span className="muted">
          {draft
            ? 'Your edit, on a sim branch. Its calls are real.'
            : onMain && `What is on main, at ${shortSha(onMain.commit_sha)}.`}
        </span>
      </div>
    </form>
  );
}
