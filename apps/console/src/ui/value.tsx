import { Check, Copy } from 'lucide-react';
import { useRef, useState } from 'react';
import type { Json } from '#contracts';
import { counted, formatValue } from '../format.js';
import { Button } from './button.js';
import { useFollowEnd } from './follow-end.js';

/** An output may be 16 MiB, which would stall the page. */
const SHOWN_CHARACTERS = 50_000;

export function CopyButton({ text }: { text: () => string }) {
  const [isCopied, setCopied] = useState(false);
  // Browsers give the clipboard only to https and loopback.
  if (!isSecureContext) return null;
  return (
    <Button
      look="quiet"
      icon={isCopied ? Check : Copy}
      label={isCopied ? 'Copied' : 'Copy'}
      onClick={() => void navigator.clipboard.writeText(text()).then(() => setCopied(true))}
      onBlur={() => setCopied(false)}
    />
  );
}

/** What a user or a model wrote, always as plain text. */
export function Value({ value, isGrowing = false }: { value: Json; isGrowing?: boolean }) {
  const [isWhole, setWhole] = useState(false);
  const box = useRef<HTMLPreElement>(null);
  const text = formatValue(value);
  const shown = isWhole || isGrowing ? text : text.slice(0, SHOWN_CHARACTERS);
  useFollowEnd(box, text.length, isGrowing);
  return (
    <div className="value">
      <pre
        ref={box}
        tabIndex={0}
        className={`${typeof value === 'string' ? 'prose' : ''} ${isGrowing ? 'growing' : ''}`}
      >
        {shown || <span className="muted">Empty</span>}
      </pre>
      <CopyButton text={() => text} />
      {shown.length < text.length && (
        <button type="button" className="link" onClick={() => setWhole(true)}>
          Show all {counted(text.length, 'character')}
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
