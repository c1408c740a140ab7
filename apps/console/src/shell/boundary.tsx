import { Component, type ReactNode } from 'react';
import { messageOf } from '#contracts/errors';
import { Failed } from '../ui/states.js';

/** Mostly meets a view whose code is gone from the server, after an upgrade. A reload mends that. */
export class Boundary extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {};

  static getDerivedStateFromError(cause: unknown): { error: Error } {
    return { error: new Error(`${messageOf(cause)}. Trying again reloads the page, and keeps your drafts.`) };
  }

  override render(): ReactNode {
    const { error } = this.state;
    return error ? <Failed error={error} retry={() => location.reload()} /> : this.props.children;
  }
}
