import { useId } from 'react';
import type { FieldFault } from '#contracts';
import { asText } from '#contracts/json';
import { errorDetailsOf } from '../api/client.js';
import { Problem } from '../ui/states.js';
import { type Entries, EntryError, type Field } from './fields.js';

const PLACEHOLDERS: Record<string, string> = { array: '["one", "two"]', object: '{"name": "value"}' };

interface FieldProps {
  field: Field;
  entry: string;
  faults: FieldFault[];
  onChange: (entry: string) => void;
}

function FieldView({ field, entry, faults, onChange }: FieldProps) {
  const id = useId();
  const { kind, title, hint, type, isRequired } = field;
  const shared = { id, 'aria-describedby': `${id}-hint`, 'aria-invalid': faults.length > 0 };
  const typed = {
    ...shared,
    'aria-required': isRequired,
    value: entry,
    onChange: (event: { target: { value: string } }) => onChange(event.target.value),
  };
  const controls = {
    text: <textarea {...typed} rows={1} />,
    json: (
      <textarea
        {...typed}
        rows={2}
        className="mono"
        spellCheck={false}
        placeholder={PLACEHOLDERS[type ?? '']}
      />
    ),
    number: <input {...typed} inputMode="decimal" autoComplete="off" />,
    tick: (
      <input
        {...shared}
        type="checkbox"
        checked={entry === 'true'}
        onChange={(event) => onChange(String(event.target.checked))}
      />
    ),
    choice: (
      <select {...typed}>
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
        {kind !== 'tick' && <span className="muted">{traits.filter(Boolean).join(', ')}</span>}
      </div>
      {controls[kind]}
      <div id={`${id}-hint`} className="field-hint">
        {hint && <p className="muted">{hint}</p>}
        {faults.map(({ message }) => (
          <p key={message} className="fault" role="alert">
            {message}
          </p>
        ))}
      </div>
    </div>
  );
}

interface Props {
  fields: Field[];
  entries: Entries;
  onChange: (entries: Entries) => void;
  /** Of the last try. Each fault stands at its field, if it has one. */
  error: Error | null;
  /** What the server puts before a field's name. */
  prefix?: string;
}

export function SchemaFields({ fields, entries, onChange, error, prefix = '' }: Props) {
  const faults = (error instanceof EntryError ? error.faults : errorDetailsOf(error).fields) ?? [];
  const faultsOf = ({ name }: Field): FieldFault[] =>
    faults.filter(({ field }) => [name, prefix + name].some((start) => `${field}.`.startsWith(`${start}.`)));
  const isAllPlaced = faults.length > 0 && new Set(fields.flatMap(faultsOf)).size === faults.length;
  return (
    <>
      {fields.map((field) => (
        <FieldView
          key={field.name}
          field={field}
          entry={entries.get(field.name) ?? field.initial}
          faults={faultsOf(field)}
          onChange={(entry) => onChange(new Map(entries).set(field.name, entry))}
        />
      ))}
      {!isAllPlaced && <Problem error={error} />}
    </>
  );
}
