// The `approval` block: it asks a person, and pauses until the answer arrives.

import {
  type EventOf,
  type FieldError,
  type Json,
  PinrunError,
  canonicalJson,
  invalidFieldsError,
  isJsonObject,
  isoTime,
} from '#contracts';
import type { BlockOf, Contract } from '#language';
import type { EngineContext } from '../context.js';
import { checkOutcome } from '../decisions/check-outcome.js';
import { endAttempt } from '../decisions/finish-node.js';
import type { Input } from '../protocol.js';
import { rootOf } from '../state/tree.js';
import type { NodeState, RunState } from '../state/types.js';

/** Approval events are copied to the root's journal, so that a client which follows only the root sees them. */
function emitInRunAndRoot(
  context: EngineContext,
  run: RunState,
  event: EventOf<'approval.requested' | 'approval.answered'>,
): void {
  for (const each of new Set([run, rootOf(context.tree)])) context.emit(each, event);
}

export function requestApproval(
  context: EngineContext,
  node: NodeState,
  { message, form }: { message: string; form: Contract | undefined },
): void {
  const payload = {
    run_id: node.run.id,
    node_id: node.id,
    message,
    schema: form?.schema ?? null,
    expires_at: isoTime(node.dueAt),
  };
  emitInRunAndRoot(context, node.run, { type: 'approval.requested', payload });
}

/** Fills in the form's defaults. A missing response counts as an empty form, which is valid if no field is required. */
function applyFormDefaults({ form }: BlockOf<'approval'>, response: Json): Json {
  const given = response ?? {};
  if (!form || !isJsonObject(given)) return response;
  const { properties } = form.schema;
  const defaults = Object.entries(isJsonObject(properties) ? properties : {}).flatMap(([name, field]) =>
    isJsonObject(field) && field['default'] !== undefined ? [[name, field['default']]] : [],
  );
  return { ...Object.fromEntries(defaults), ...given };
}

function findResponseErrors({ form }: BlockOf<'approval'>, approved: boolean, response: Json): FieldError[] {
  if (approved) return form?.findErrors(response, 'response') ?? [];
  return response === null || typeof response === 'string'
    ? []
    : [{ field: 'response', code: 'type', message: "a rejection's response must be text" }];
}

/**
 * Completes an approval. The first answer wins: a repeat of it does nothing, and a different one throws a
 * `PinrunError`.
 */
export function answerApproval(
  context: EngineContext,
  run: RunState,
  { nodeId, approved, response, by }: Extract<Input, { type: 'answer' }>,
): void {
  const node = run.nodes.get(nodeId);
  if (node?.block.type !== 'approval' || node.startedAt === undefined) {
    throw new PinrunError(
      'APPROVAL_NOT_FOUND',
      `Run ${run.id} has not asked for an approval "${nodeId}"; GET /api/approvals lists the open ones.`,
    );
  }
  const answer = node.approvalAnswer;
  if (answer) {
    const firstResponse = context.tree.values.read(answer.response);
    if (answer.approved === approved && canonicalJson(firstResponse) === canonicalJson(response)) return;
    const message = `"${nodeId}" was already ${answer.approved ? 'approved' : 'rejected'} by ${answer.by}, and the first answer stands.`;
    throw new PinrunError('APPROVAL_CONFLICT', message, {
      details: { approved: answer.approved, response: firstResponse },
    });
  }
  if (node.status !== 'paused') {
    const reason =
      node.failure?.code === 'timeout' ? 'timed out' : `is ${node.reused ? 'reused' : node.status}`;
    throw new PinrunError('APPROVAL_CONFLICT', `"${nodeId}" ${reason} and takes no answer now.`);
  }
  const output = approved ? applyFormDefaults(node.block, response) : response;
  const errors = findResponseErrors(node.block, approved, output);
  if (errors.length > 0) throw invalidFieldsError('REQUEST_INVALID', errors);

  const exit = approved ? 'approved' : 'rejected';
  const checked = checkOutcome(node, { output: output ?? exit, exit });
  context.unpause(run);
  emitInRunAndRoot(context, run, {
    type: 'approval.answered',
    payload: { run_id: run.id, node_id: nodeId, approved, response, answered_by: by },
  });
  endAttempt(context, node, checked);
}
