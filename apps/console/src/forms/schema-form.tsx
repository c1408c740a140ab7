import { useId } from 'react';
import type { FieldError } from '#contracts';
import { asText } from '#contracts/json';
import { errorDetailsOf } from '../api/client.js';
import { ActionError } from '../ui/states.js';
import { type FormValues, FormParseError, type Field } from './fields.js';

const PLACEHOLDERS: Record<string, string> = { array: '["one", "two"]', object: '{"name": "value"}' };

interface FieldProps {
  field: Field;
  text: string;
  fieldErrors: FieldError[];
  onChange: (text: string) => void;
}

function FieldView({ field, text, fieldErrors, onChange }: FieldProps) {
  const id = useId();
  const { kind, title, hint, type, isRequired } = field;
  const sharedProps = { id, 'aria-describedby': `${id}-hint`, 'aria-invalid': fieldErrors.length > 0 };
  const textProps = {
    ...sharedProps,
    'aria-required': isRequired,
    value: text,
    onChange: (event: { target: { value: string } }) => onChange(event.target.value),
  };
  const controls = {
    text: <textarea {...textProps} rows={1} />,
    json: (
      <textarea
        {...textProps}
        rows={2}
        className="mono"
        spellCheck={false}
        placeholder={PLACEHOLDERS[type ?? '']}
      />
    ),
    number: <input {...textProps} inputMode="decimal" autoComplete="off" />,
    checkbox: (
      <input
        {...sharedProps}
        type="checkbox"
        checked={text === 'true'}
        onChange={(event) => onChange(String(event.target.checked))}
      />
    ),
    choice: (
      <select {...textProps}>
        <option value="">{isRequired ? 'Choose…' : 'Not given'}</option>
        {field.choices.map((choice, index) => (
          <option key={index} value={JSON.stringify(choice)}>
            {asText(choice) || JSON.stringify(choice)}
          </option>
        ))}
      </select>
    ),
  };
  const traits = [
    kind === 'json' && `${type ?? 'text or any value'}, as JSON`,
    kind === 'number' && type,
    !isRequired && 'optional',
  ];
  return (
    <div className={`field ${kind}`}>
      <div className="field-name">
        <label htmlFor={id}>{title}</label>
        {kind !== 'checkbox' && <span className="muted">{traits.filter(Boolean).join(', ')}</span>}
      </div>
      {controls[kind]}
      <div id={`${id}-hint`} className="field-hint">
        {hint && <p className="muted">{hint}</p>}
        {fieldErrors.map(({ message }) => (
          <p key={message} className="field-error" role="alert">
            {message}
          </p>
        ))}
      </div>
    </div>
  );
}

interface Props {
  fields: Field[];
  formValues: FormValues;
  onChange: (formValues: FormValues) => void;
  /** The error of the last submit. Each of its field errors is shown at its field, if the form has that field. */
  error: Error | null;
  /** The text that the server puts before a field's name in its errors. */
  prefix?: string;
}

export function SchemaFields({ fields, formValues, onChange, error, prefix = '' }: Props) {
  const fieldErrors =
    (error instanceof FormParseError ? error.fieldErrors : errorDetailsOf(error).fields) ?? [];
  const errorsOf = ({ name }: Field): FieldError[] =>
    fieldErrors.filter(({ field }) =>
      [name, prefix + name].some((start) => `${field}.`.startsWith(`${start}.`)),
    );
  const isEveryErrorAtAField =
    fieldErrors.length > 0 && new Set(fields.flatMap(errorsOf)).size === fieldErrors.length;
  return (
    <>
      {fields.map((field) => (
        <FieldView
          key={field.name}
          field={field}
          text={formValues.get(field.name) ?? field.initial}
          fieldErrors={errorsOf(field)}
          onChange={(text) => onChange(new Map(formValues).set(field.name, text))}
        />
      ))}
      {!isEveryErrorAtAField && <ActionError error={error} />}
    </>
  );
}
