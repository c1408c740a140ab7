import type { AgendaItem } from '../agenda.js';
import { endWait } from '../blocks/wait.js';
import type { EngineContext } from '../context.js';
import { locationOf } from '../state/frames.js';
import { advanceContainer } from './advance-container.js';
import { tryFinishRun } from './finish-run.js';
import { startAttempt, tryStartNode } from './start-node.js';

/** Makes the decision for one item of the agenda. */
export function decide(context: EngineContext, item: AgendaItem): void {
  switch (item.type) {
    case 'startNode':
      return tryStartNode(context, locationOf(item.run, item.frame, item.block));
    case 'restartNode':
      if (item.node.status === item.status) startAttempt(context, item.node, item.attempt);
      return;
    case 'endWait':
      return endWait(context, item.node);
    case 'advanceContainer':
      return advanceContainer(context, item.container);
    case 'finishRun':
      return tryFinishRun(context, item.run);
  }
}
