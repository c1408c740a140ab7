import { Component, type ReactNode } from 'react';
import { messageOf } from '#contracts/errors';
import { LoadError } from '../ui/states.js';

/**
 * Catches a view's render errors, for `Shell`. The usual cause is that the view's script is gone from the server
 * after an upgrade, which a reload fixes.
 */
export class ErrorBoundary extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {};

  static getDerivedStateFromError(cause: unknown): { error: Error } {
    return { error: new Error(`${messageOf(cause)}. Trying again reloads the page, and keeps your drafts.`) };
  }

  override render(): ReactNode {
    const { error } = this.state;
    return error ? <LoadError error={error} retry={() => location.reload()} /> : this.props.children;
  }
}
