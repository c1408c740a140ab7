import { LoaderCircle, type LucideIcon } from 'lucide-react';
import type { ComponentProps } from 'react';
import type { AccessScope } from '#contracts';
import { useMissingScopeMessage } from '../api/session.js';

interface Props extends ComponentProps<'button'> {
  icon?: LucideIcon;
  variant?: 'plain' | 'primary' | 'danger' | 'quiet';
  busy?: boolean;
  /** The button is disabled, and says why, if the signed-in token lacks this scope. */
  requiredScope?: AccessScope;
  /** The name of a button that shows only its icon. */
  label?: string;
}

export function Button({ icon, variant = 'plain', busy, requiredScope, label, children, ...rest }: Props) {
  const missingScopeMessage = useMissingScopeMessage(requiredScope);
  const Icon = busy ? LoaderCircle : icon;
  return (
    <button
      type="button"
      aria-label={label}
      {...rest}
      className={`button ${variant} ${label ? 'square' : ''}`}
      disabled={Boolean(missingScopeMessage) || busy || rest.disabled}
      title={missingScopeMessage ?? rest.title ?? label}
    >
      {Icon && <Icon className={busy ? 'spin' : undefined} />}
      {children}
    </button>
  );
}
