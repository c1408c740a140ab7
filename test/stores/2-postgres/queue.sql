-- The rows of that server's queue. BullMQ's own migrations create their tables.
INSERT INTO bullmq.job (queue, id, seq, name, state, data, opts, priority, delay_ms, max_attempts, attempts_made, attempts_started, progress, return_value, failed_reason, stacktrace, deferred_failure, processed_by, added_at_ms, process_at_ms, processed_at_ms, finished_at_ms, lock_token, locked_until_ms, stalled_count, dedup_id, scheduler_id, parent_queue, parent_id, parent_key, pending_deps, stalled_marked) OVERRIDING SYSTEM VALUE VALUES
('runs', '92cd7a5f-f81a-4c74-89f1-dc760a5c9a77', '15', 'production:queued', 'waiting', 'null', '{"jobId": "92cd7a5f-f81a-4c74-89f1-dc760a5c9a77", "attempts": 0, "priority": 1, "timestamp": 1797741960726, "removeOnFail": true, "removeOnComplete": true}', '1', '0', '0', '0', '0', NULL, NULL, NULL, NULL, NULL, NULL, '1797741960726', NULL, NULL, NULL, NULL, NULL, '0', NULL, NULL, NULL, NULL, NULL, '0', 'false'),
('runs', 'a586b93b-5d42-4720-8be5-32eaaa3b05d7', '-14', 'production:two', 'active', 'null', '{"jobId": "a586b93b-5d42-4720-8be5-32eaaa3b05d7", "attempts": 0, "priority": 1, "timestamp": 1797741960621, "removeOnFail": true, "removeOnComplete": true}', '0', '0', '0', '0', '1', NULL, NULL, NULL, NULL, NULL, '273a2925-19e5-4a8b-ba22-c61e039c2ef3', '1797741960621', NULL, '1797741960655', NULL, '7378dbcc-34b9-4be6-8f6b-9d1c5450a41f:7', '1797741968655', '0', NULL, NULL, NULL, NULL, NULL, '0', 'false');
INSERT INTO bullmq.meta (queue, field, value) OVERRIDING SYSTEM VALUE VALUES
('runs', 'concurrency', '1'),
('runs', 'opts.maxLenEvents', '10000'),
('runs', 'stalled-check', '1797741960396'),
('runs', 'version', 'bullmq:6.7.12');
SELECT setval('bullmq.job_seq', 15);
