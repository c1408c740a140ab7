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
import { type Entries, inputFields, readEntries } from '../forms/fields.js';
import { SchemaFields } from '../forms/schema-form.js';
import { Button } from '../ui/button.js';
import { makeSimBranch } from './draft.js';
import type { Subject } from './subject.js';

/** By workflow, so that trying one edit after another needs no retyping. Inputs may be private, so it is not stored. */
const lastEntries = new Map<string, Entries>();

/** The server tells a draft's inputs only once it is on a branch, and looking at a form should not make one. */
function declaredInputs(yaml: string): JsonObject | undefined {
  try {
    const document = load(yaml, { schema: CORE_SCHEMA.withTags(mergeTag), maxAliases: LIMITS.yamlAliases });
    const inputs = parseJson(JSON.stringify(Object(document).inputs ?? {}));
    return isJsonObject(inputs) ? inputs : undefined;
  } catch {
    return undefined;
  }
}

export function RunForm({ subject: { id, main, draft } }: { subject: Subject }) {
  const [, navigate] = useLocation();
  const [entries, setEntries] = useState(() => lastEntries.get(id) ?? new Map<string, string>());
  const fields = useMemo(
    () => inputFields((draft && declaredInputs(draft.yaml)) ?? main?.inputs ?? {}),
    [draft, main],
  );
  const start = useMutation({
    mutationFn: async () => {
      const body: RunBody = { workflow_id: id, inputs: readEntries(fields, entries) };
      if (draft) body.branch = (await makeSimBranch(id, draft.yaml)).branch;
      return api.startRun(body);
    },
    onSuccess(run) {
      lastEntries.set(id, entries);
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
      <SchemaFields fields={fields} entries={entries} onChange={setEntries} error={start.error} />
      <div className="actions">
        <Button
          type="submit"
          look="primary"
          icon={draft ? FlaskConical : Play}
          needs={draft ? 'simulate' : 'run'}
          busy={start.isPending}
        >
          {draft ? 'Run as a simulation' : 'Run'}
        </Button>
        <span className="muted">
          {draft
            ? 'Your edit, on a sim branch. Its calls are real.'
            : main && `What is on main, at ${shortSha(main.commit_sha)}.`}
        </span>
      </div>
    </form>
  );
}
