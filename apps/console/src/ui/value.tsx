import { Check, Copy } from 'lucide-react';
import { useRef, useState } from 'react';
import type { Json } from '#contracts';
import { formatCount, formatValue } from '../format.js';
import { Button } from './button.js';
import { useStickToBottom } from './stick-to-bottom.js';

/** An output may be 16 MiB, and showing all of it would stall the page. */
const SHOWN_CHARACTERS = 50_000;

export function CopyButton({ text }: { text: () => string }) {
  const [isCopied, setCopied] = useState(false);
  // Browsers give the clipboard only to https and loopback.
  if (!isSecureContext) return null;
  return (
    <Button
      variant="quiet"
      icon={isCopied ? Check : Copy}
      label={isCopied ? 'Copied' : 'Copy'}
      onClick={() => void navigator.clipboard.writeText(text()).then(() => setCopied(true))}
      onBlur={() => setCopied(false)}
    />
  );
}

/** Shows a value that a user or a model wrote, always as plain text. */
export function Value({ value, isStreaming = false }: { value: Json; isStreaming?: boolean }) {
  const [isExpanded, setExpanded] = useState(false);
  const container = useRef<HTMLPreElement>(null);
  const text = formatValue(value);
  const shown = isExpanded || isStreaming ? text : text.slice(0, SHOWN_CHARACTERS);
  useStickToBottom(container, text.length, isStreaming);
  return (
    <div className="value">
      <pre
        ref={container}
        tabIndex={0}
        className={`${typeof value === 'string' ? 'prose' : ''} ${isStreaming ? 'growing' : ''}`}
      >
        {shown || <span className="muted">Empty</span>}
      </pre>
      <CopyButton text={() => text} />
      {shown.length < text.length && (
        <button type="button" className="link" onClick={() => setExpanded(true)}>
          Show all {formatCount(text.length, 'character')}
        </button>
      )}
    </div>
  );
}

export function NamedValue({ name, value }: { name: string; value: Json }) {
  return (
    <div className="named-value">
      <span>{name}</span>
      <Value value={value} />
    </div>
  );
}
