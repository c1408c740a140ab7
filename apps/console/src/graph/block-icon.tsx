import {
  Bot,
  Box,
  Braces,
  Code,
  Globe,
  Hourglass,
  type LucideIcon,
  Merge,
  MessageSquareText,
  Repeat,
  Scale,
  Signpost,
  Split,
  SquareTerminal,
  UserCheck,
  Workflow,
} from 'lucide-react';
import type { BlockType } from '#language';

const ICONS: Record<string, LucideIcon> = {
  agent: Bot,
  approval: UserCheck,
  code: Code,
  dispatch: Split,
  gate: Scale,
  http: Globe,
  linear: MessageSquareText,
  loop: Repeat,
  router: Signpost,
  shell: SquareTerminal,
  synthesize: Merge,
  value: Braces,
  wait: Hourglass,
  workflow: Workflow,
} satisfies Record<BlockType, LucideIcon>;

/** A type without an icon of its own, such as the internal `artifacts`, gets a box. */
export function BlockIcon({ type }: { type: string }) {
  const Icon = ICONS[type] ?? Box;
  return <Icon />;
}
