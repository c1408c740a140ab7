import { useMutation } from '@tanstack/react-query';
import { Check, X } from 'lucide-react';
import { useState } from 'react';
import type { Approval, Json } from '#contracts';
import { refresh } from '../api/cache.js';
import { api } from '../api/client.js';
import { type FormValues, propertyFields, parseFormValues, singleField } from '../forms/fields.js';
import { SchemaFields } from '../forms/schema-form.js';
import { Button } from '../ui/button.js';
import { ActionError } from '../ui/states.js';
import { RelativeTime } from '../ui/time.js';
import { Value } from '../ui/value.js';

const RESPONSE = 'response';

export function ApprovalForm({ approval }: { approval: Approval }) {
  const { run_id, node_id, message, schema, expires_at } = approval;
  const [formValues, setFormValues] = useState<FormValues>(new Map());
  // The reason for a rejection. It is undefined while the form is set to approve.
  const [reason, setReason] = useState<string>();
  const isRejecting = reason !== undefined;

  const properties = schema && propertyFields(schema);
  const fields = properties ?? (schema ? [singleField(RESPONSE, schema)] : []);
  const response = (): Json | undefined => {
    if (isRejecting) return reason.trim() || undefined;
    const values = parseFormValues(fields, formValues);
    return properties ? values : values[RESPONSE];
  };
  const answer = useMutation({
    mutationFn: async () => {
      await api.answerApproval(run_id, node_id, { approved: !isRejecting, response: response() });
    },
    onSuccess: () => refresh('approvals'),
  });
  const switchMode = (next: string | undefined): void => {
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
          <ActionError error={answer.error} />
        </>
      ) : (
        <SchemaFields
          fields={fields}
          formValues={formValues}
          onChange={setFormValues}
          error={answer.error}
          prefix={`${RESPONSE}.`}
        />
      )}
      <div className="actions">
        <Button
          type="submit"
          variant={isRejecting ? 'danger' : 'primary'}
          icon={isRejecting ? X : Check}
          requiredScope="approve"
          busy={isBusy}
        >
          {isRejecting ? 'Reject' : 'Approve'}
        </Button>
        <Button
          requiredScope="approve"
          disabled={isBusy}
          onClick={() => switchMode(isRejecting ? undefined : '')}
        >
          {isRejecting ? 'Back' : 'Reject…'}
        </Button>
        {expires_at && (
          <span className="muted">
            Times out <RelativeTime at={expires_at} />
          </span>
        )}
      </div>
    </form>
  );
}
