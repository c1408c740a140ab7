import { LoaderCircle, type LucideIcon } from 'lucide-react';
import type { ComponentProps } from 'react';
import type { AccessScope } from '#contracts';
import { useScopeFault } from '../api/session.js';

interface Props extends ComponentProps<'button'> {
  icon?: LucideIcon;
  look?: 'plain' | 'primary' | 'danger' | 'quiet';
  busy?: boolean;
  needs?: AccessScope;
  /** The name of a button that shows only its icon. */
  label?: string;
}

export function Button({ icon, look = 'plain', busy, needs, label, children, ...rest }: Props) {
  const fault = useScopeFault(needs);
  const Icon = busy ? LoaderCircle : icon;
  return (
    <button
      type="button"
      aria-label={label}
      {...rest}
      className={`button ${look} ${label ? 'square' : ''}`}
      disabled={Boolean(fault) || busy || rest.disabled}
      title={fault ?? rest.title ?? label}
    >
      {Icon && <Icon className={busy ? 'spin' : undefined} />}
      {children}
    </button>
  );
}
