import { MAX_PASSED_OVER } from '../runs/run-queue.js';

/** Every job of a simulation has a name that starts so. The name of a job is its lane. */
export const SIMULATION_PREFIX = 'simulation:';

const IS_SIMULATION = `starts_with(name, '${SIMULATION_PREFIX}')`;
const LANE_ORDER = 'name, priority, added_at_ms, seq';

/** Selects the first waiting job that meets a condition, in a form that `job_lane_idx` answers with one look-up. */
function firstWaiting(isSimulation: string, condition: string): string {
  return `SELECT name, id, seq FROM job WHERE queue = p_queue AND state = 'waiting'
    AND ${IS_SIMULATION} = ${isSimulation} AND ${condition} ORDER BY ${LANE_ORDER} LIMIT 1`;
}

/**
 * What `FairBackend` adds to BullMQ's schema. It holds no data that must be kept. It is created when `lane_release` is
 * missing, so a release that changes any of it must use new names.
 *
 * Times are numbers from `job_seq`, the sequence that numbers the jobs, so the servers' clocks play no part in turns.
 */
export const LANE_SCHEMA = `
CREATE INDEX job_lane_idx ON job (queue, (${IS_SIMULATION}), ${LANE_ORDER}) WHERE state = 'waiting';

-- When each lane that has a job waiting last gave up a slot. The bare prefix stands for all simulations.
CREATE UNLOGGED TABLE lane_release (queue text, lane text, seq bigint NOT NULL, PRIMARY KEY (queue, lane));

-- How many production runs have started since the simulations began to wait without a slot.
CREATE UNLOGGED TABLE lane_passed_over (queue text PRIMARY KEY, count integer NOT NULL);

-- The first job of each lane. It skips through the index from lane to lane, so long lanes cost no more than short ones.
CREATE FUNCTION lane_heads(p_queue text, p_is_simulation boolean)
RETURNS TABLE (id text, arrival bigint, held bigint, waiting_since bigint) LANGUAGE sql STABLE AS $$
  WITH RECURSIVE head AS (
    (${firstWaiting('p_is_simulation', 'true')})
    UNION ALL
    SELECT later.* FROM head, LATERAL (${firstWaiting('p_is_simulation', 'name > head.name')}) later
  )
  SELECT head.id, arrival, coalesce(active.held, 0), greatest(arrival, released.seq)
  FROM head
  -- A started tree goes to the front of its lane, which may have been waiting for longer with a new one.
  LEFT JOIN LATERAL (${firstWaiting('p_is_simulation', 'name = head.name AND priority = 1')}) first_new ON true
  CROSS JOIN least(head.seq, first_new.seq) AS arrival
  LEFT JOIN (SELECT name, count(*) AS held FROM job WHERE queue = p_queue AND state = 'active' GROUP BY name) active
    ON active.name = head.name
  LEFT JOIN lane_release released ON released.queue = p_queue AND released.lane = head.name
$$;

-- Completes a job, and sends its lane behind the others.
CREATE FUNCTION lane_complete(p_queue text, p_id text, p_token text, p_now bigint)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  v_lane text := (SELECT name FROM job WHERE queue = p_queue AND id = p_id);
  v_is_simulation boolean := starts_with(v_lane, '${SIMULATION_PREFIX}');
  v_lanes text[] := CASE WHEN v_is_simulation THEN ARRAY['${SIMULATION_PREFIX}'] END;
BEGIN
  PERFORM move_to_completed(p_queue, p_id, p_token, 'null', p_now, true, NULL, NULL);
  PERFORM FROM (${firstWaiting('v_is_simulation', 'name = v_lane')}) head;
  IF FOUND THEN
    v_lanes := v_lane || v_lanes;
  ELSE
    DELETE FROM lane_release WHERE queue = p_queue AND lane = v_lane;
  END IF;
  INSERT INTO lane_release SELECT p_queue, lane, nextval('job_seq') FROM unnest(v_lanes) AS lane
    ON CONFLICT (queue, lane) DO UPDATE SET seq = excluded.seq;
END $$;

-- Claims the job whose turn it is, by the rules of RunQueue. It first completes p_completed_id, if that is given.
-- is_declined means that it took no job although the cluster has a free slot, as when that is kept for production.
-- Plans are cached, and one that was made for an empty table must suit a full one, hence the two settings.
CREATE FUNCTION lane_claim(
  p_queue text, p_token text, p_now bigint, p_lock_ms bigint, p_server text, p_server_slots integer,
  p_completed_id text, OUT job_id text, OUT is_declined boolean
) LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
  v_cluster_slots integer := (SELECT value::integer FROM meta WHERE queue = p_queue AND field = 'concurrency');
  v_cluster_free bigint;
  v_server_free bigint;
  v_simulations bigint;
  v_is_overdue boolean;
  v_has_room boolean;
  v_production record;
  v_simulation record;
  v_id text;
BEGIN
  IF p_completed_id IS NOT NULL THEN PERFORM lane_complete(p_queue, p_completed_id, p_token, p_now); END IF;
  -- move_to_active takes the same lock. It makes the choice and the claim one step for the whole cluster.
  PERFORM pg_advisory_xact_lock(hashtext('bullmq:concurrency:' || p_queue));
  SELECT
    v_cluster_slots - count(*),
    p_server_slots - count(*) FILTER (WHERE processed_by = p_server),
    count(*) FILTER (WHERE ${IS_SIMULATION})
  INTO v_cluster_free, v_server_free, v_simulations FROM job WHERE queue = p_queue AND state = 'active';
  is_declined := v_cluster_free > 0 AND v_server_free <= 0;
  IF least(v_cluster_free, v_server_free) <= 0 THEN RETURN; END IF;

  SELECT * INTO v_production FROM lane_heads(p_queue, false) ORDER BY held, waiting_since LIMIT 1;
  v_id := v_production.id;
  v_is_overdue := EXISTS (SELECT FROM lane_passed_over WHERE queue = p_queue AND count >= ${MAX_PASSED_OVER});
  v_has_room := CASE WHEN v_simulations = 0 THEN v_cluster_free > 1 OR v_cluster_slots = 1
    ELSE v_id IS NULL AND least(v_cluster_free, v_server_free) > 1 END;
  IF v_is_overdue OR v_has_room THEN
    SELECT id, greatest(
      min(arrival) OVER (),
      (SELECT seq FROM lane_release WHERE queue = p_queue AND lane = '${SIMULATION_PREFIX}')) AS all_waiting_since
    INTO v_simulation FROM lane_heads(p_queue, true) ORDER BY held, waiting_since LIMIT 1;
    IF v_is_overdue OR v_id IS NULL OR v_production.held > 0
      OR v_simulation.all_waiting_since < v_production.waiting_since THEN
      v_id := coalesce(v_simulation.id, v_id);
      DELETE FROM lane_passed_over WHERE queue = p_queue;
    END IF;
  END IF;
  IF v_id IS NOT DISTINCT FROM v_production.id AND EXISTS (SELECT FROM (${firstWaiting('true', 'true')}) head) THEN
    is_declined := v_id IS NULL;
    IF v_id IS NOT NULL AND v_simulations = 0 THEN
      INSERT INTO lane_passed_over VALUES (p_queue, 1)
        ON CONFLICT (queue) DO UPDATE SET count = lane_passed_over.count + 1;
    END IF;
  END IF;
  IF v_id IS NULL THEN RETURN; END IF;

  -- This puts the job at the very front, where move_to_active finds it. If its server dies, it also comes back with
  -- the priority of a started tree.
  PERFORM change_priority(p_queue, v_id, 0, true);
  SELECT id INTO job_id FROM move_to_active(p_queue, p_token, p_lock_ms, p_now, p_server, NULL, NULL);
END $$;
`;
