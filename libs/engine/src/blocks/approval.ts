import {
  type EventOf,
  type FieldFault,
  type Json,
  PinrunError,
  canonicalJson,
  fieldsError,
  isJsonObject,
  isoTime,
} from '#contracts';
import type { BlockOf, Contract } from '#language';
import type { Input } from '../protocol.js';
import { succeed } from '../settle.js';
import { type NodeState, type RunState, rootOf } from '../state.js';
import type { Step } from '../step.js';

function announce(
  step: Step,
  run: RunState,
  event: EventOf<'approval.requested' | 'approval.answered'>,
): void {
  for (const each of new Set([run, rootOf(step.tree)])) step.emit(each, event);
}

export function requestApproval(
  step: Step,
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
  announce(step, node.run, { type: 'approval.requested', payload });
}

/** A form's defaults are filled in. Without a response it is empty, which will do if it requires nothing. */
function filledIn({ form }: BlockOf<'approval'>, response: Json): Json {
  const given = response ?? {};
  if (!form || !isJsonObject(given)) return response;
  const { properties } = form.schema;
  const defaults = Object.entries(isJsonObject(properties) ? properties : {}).flatMap(([name, field]) =>
    isJsonObject(field) && field['default'] !== undefined ? [[name, field['default']]] : [],
  );
  return { ...Object.fromEntries(defaults), ...given };
}

function responseFaults({ form }: BlockOf<'approval'>, approved: boolean, response: Json): FieldFault[] {
  if (approved) return form?.faults(response, 'response') ?? [];
  return response === null || typeof response === 'string'
    ? []
    : [{ field: 'response', code: 'type', message: "a rejection's response must be text" }];
}

/** The first answer wins. The same one again changes nothing; any other is refused. */
export function answerApproval(
  step: Step,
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
  const { answer } = node;
  if (answer) {
    if (answer.approved === approved && canonicalJson(answer.response) === canonicalJson(response)) return;
    const message = `"${nodeId}" was already ${answer.approved ? 'approved' : 'rejected'} by ${answer.answered_by}, and the first answer stands.`;
    throw new PinrunError('APPROVAL_CONFLICT', message, {
      details: { approved: answer.approved, response: answer.response },
    });
  }
  if (node.status !== 'paused') {
    const reason =
      node.failure?.code === 'timeout' ? 'timed out' : `is ${node.reused ? 'reused' : node.status}`;
    throw new PinrunError('APPROVAL_CONFLICT', `"${nodeId}" ${reason} and takes no answer now.`);
  }
  const output = approved ? filledIn(node.block, response) : response;
  const faults = responseFaults(node.block, approved, output);
  if (faults.length > 0) throw fieldsError('REQUEST_INVALID', faults);

  step.rouse(run);
  announce(step, run, {
    type: 'approval.answered',
    payload: { run_id: run.id, node_id: nodeId, approved, response, answered_by: by },
  });
  const exit = approved ? 'approved' : 'rejected';
  succeed(step, node, { output: output ?? exit, exit });
}
