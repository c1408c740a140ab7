import type { ModelSettings } from '#models';
import type { SandboxSettings, ScriptLimits } from '#sandbox';

/** The settings that the executors use. docs/settings.md describes the environment variable behind each one. */
export interface ExecutionSettings extends ModelSettings, SandboxSettings {
  maxConcurrentNodes: number;
  maxRunBytes: number;
  workerReuse: boolean;
  /** The hosts that outbound HTTP may reach even if they are private, or were chosen by a template or a model. */
  allowlist: string[];
  /** Which runs get the network when a shell block asks for it. */
  shellNetwork: 'production' | 'always' | 'never';
  scriptLimits: ScriptLimits;
  claudePath: string;
}
