import { useMutation } from '@tanstack/react-query';
import { Check, X } from 'lucide-react';
import { useState } from 'react';
import type { Approval, Json } from '#contracts';
import { refresh } from '../api/cache.js';
import { api } from '../api/client.js';
import { type Entries, propertyFields, readEntries, wholeField } from '../forms/fields.js';
import { SchemaFields } from '../forms/schema-form.js';
import { Button } from '../ui/button.js';
import { Problem } from '../ui/states.js';
import { When } from '../ui/time.js';
import { Value } from '../ui/value.js';

const RESPONSE = 'response';

export function ApprovalForm({ approval }: { approval: Approval }) {
  const { run_id, node_id, message, schema, expires_at } = approval;
  const [entries, setEntries] = useState<Entries>(new Map());
  const [reason, setReason] = useState<string>();
  const isRejecting = reason !== undefined;

  const properties = schema && propertyFields(schema);
  const fields = properties ?? (schema ? [wholeField(RESPONSE, schema)] : []);
  const response = (): Json | undefined => {
    if (isRejecting) return reason.trim() || undefined;
    const values = readEntries(fields, entries);
    return properties ? values : values[RESPONSE];
  };
  const answer = useMutation({
    mutationFn: async () => {
      await api.answerApproval(run_id, node_id, { approved: !isRejecting, response: response() });
    },
    onSuccess: () => refresh('approvals'),
  });
  const turn = (next: string | undefined): void => {
    answer.reset();
    setReason(next);
  };
  const isBusy = answer.isPending || answer.isSuccess;

  return (
    <form
      className="stack"
      aria-label={`Approval ${node_id}`}
      onSubmit={(event) => {
        event.preventDefault();
        answer.mutate();
      }}
    >
      <Value value={message} />
      {isRejecting ? (
        <>
          <label className="field">
            <span>Reason, if you want to give one</span>
            <textarea autoFocus rows={2} value={reason} onChange={(event) => setReason(event.target.value)} />
          </label>
          <Problem error={answer.error} />
        </>
      ) : (
        <SchemaFields
          fields={fields}
          entries={entries}
          onChange={setEntries}
          error={answer.error}
          prefix={`${RESPONSE}.`}
        />
      )}
      <div className="actions">
        <Button
          type="submit"
          look={isRejecting ? 'danger' : 'primary'}
          icon={isRejecting ? X : Check}
          needs="approve"
          busy={isBusy}
        >
          {isRejecting ? 'Reject' : 'Approve'}
        </Button>
        <Button needs="approve" disabled={isBusy} onClick={() => turn(isRejecting ? undefined : '')}>
          {isRejecting ? 'Back' : 'Reject…'}
        </Button>
        {expires_at && (
          <span className="muted">
            Times out <When at={expires_at} />
          </span>
        )}
      </div>
    </form>
  );
}
