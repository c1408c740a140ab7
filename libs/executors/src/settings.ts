import type { ModelSettings } from '#models';
import type { SandboxSettings } from '#sandbox';

/** The settings that running a block depends on. docs/settings.md describes the variable behind each. */
export interface ExecutionSettings extends ModelSettings, SandboxSettings {
  maxConcurrentNodes: number;
  workerReuse: boolean;
  /** The hosts that outbound HTTP may reach. */
  allowlist: string[];
  /** Which runs get the network when a shell block asks for it. */
  shellNetwork: 'production' | 'always' | 'never';
  claudePath: string;
}
