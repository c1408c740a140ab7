import { Handle, type NodeProps, Position } from '@xyflow/react';
import {
  ChevronLeft,
  ChevronRight,
  ChevronsDownUp,
  ChevronsUpDown,
  SquareArrowOutUpRight,
} from 'lucide-react';
import { createContext, use } from 'react';
import { Link } from 'wouter';
import { formatCost } from '../format.js';
import { Heartbeat } from '../ui/heartbeat.js';
import { StatusIcon } from '../ui/status.js';
import { Elapsed } from '../ui/time.js';
import { BlockIcon } from './block-icon.js';
import type { CardNode } from './flow-elements.js';
import type { Card } from './graph-model.js';

interface CardActions {
  select: ((card: Card) => void) | undefined;
  toggle: (card: Card) => void;
  showPass: (card: Card, pass: number) => void;
}

export const CardActionsContext = createContext<CardActions | undefined>(undefined);

function PassSelector({ card }: { card: Card }) {
  const actions = use(CardActionsContext);
  const { label, pass, passes } = card;
  return (
    <span className="passes">
      <button
        type="button"
        aria-label={`Earlier pass of ${label}`}
        disabled={pass === 0}
        onClick={() => actions?.showPass(card, pass - 1)}
      >
        <ChevronLeft />
      </button>
      {`${pass + 1}/${passes}`}
      <button
        type="button"
        aria-label={`Later pass of ${label}`}
        disabled={pass === passes - 1}
        onClick={() => actions?.showPass(card, pass + 1)}
      >
        <ChevronRight />
      </button>
    </span>
  );
}

function CardSummary({ card }: { card: Card }) {
  const { status, label, type, attempt, startedAt, finishedAt, heartbeatAt, usd, mark } = card;
  return (
    <>
      {status ? <StatusIcon status={status} /> : <BlockIcon type={type} />}
      <strong>{label}</strong>
      <span className="card-time">
        {heartbeatAt !== undefined && <Heartbeat at={heartbeatAt} />}
        {startedAt !== undefined && <Elapsed from={startedAt} to={finishedAt} />}
      </span>
      <span className="card-facts">
        {[type, attempt > 1 && `attempt ${attempt}`, mark, usd !== undefined && formatCost(usd)]
          .filter(Boolean)
          .join(' · ')}
      </span>
    </>
  );
}

export function CardView({ data: card }: NodeProps<CardNode>) {
  const actions = use(CardActionsContext);
  const { label, isOpen, childRunId } = card;
  const title = card.description ?? card.nodeId;
  return (
    <div
      className={`card is-${card.status ?? 'block'} ${isOpen ? 'open' : ''} ${card.isSelected ? 'chosen' : ''}`}
    >
      <Handle type="target" position={Position.Top} isConnectable={false} />
      <div className="card-head">
        {actions?.select ? (
          <button
            type="button"
            className="card-face"
            title={title}
            aria-current={card.isSelected}
            onClick={() => actions.select?.(card)}
          >
            <CardSummary card={card} />
          </button>
        ) : (
          <div className="card-face" title={title}>
            <CardSummary card={card} />
          </div>
        )}
        {isOpen !== undefined && (
          <div className="card-tools nopan">
            {isOpen && card.passes > 0 && <PassSelector card={card} />}
            {childRunId && (
              <Link
                href={`/runs/${childRunId}`}
                aria-label={`Go to the run of ${label}`}
                title="Go to its run"
              >
                <SquareArrowOutUpRight />
              </Link>
            )}
            <button
              type="button"
              aria-label={`${isOpen ? 'Collapse' : 'Expand'} ${label}`}
              title={isOpen ? 'Collapse' : 'Expand'}
              onClick={() => actions?.toggle(card)}
            >
              {isOpen ? <ChevronsDownUp /> : <ChevronsUpDown />}
            </button>
          </div>
        )}
      </div>
      <Handle type="source" position={Position.Bottom} isConnectable={false} />
    </div>
  );
}
