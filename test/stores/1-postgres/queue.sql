-- The rows of that server's queue. BullMQ's own migrations create their tables.
INSERT INTO bullmq.job (queue, id, seq, name, state, data, opts, priority, delay_ms, max_attempts, attempts_made, attempts_started, progress, return_value, failed_reason, stacktrace, deferred_failure, processed_by, added_at_ms, process_at_ms, processed_at_ms, finished_at_ms, lock_token, locked_until_ms, stalled_count, dedup_id, scheduler_id, parent_queue, parent_id, parent_key, pending_deps, stalled_marked) OVERRIDING SYSTEM VALUE VALUES
('runs', '439aa860-5950-4604-a2e4-f0a5933cdfb0', '9', 'tree', 'active', 'null', '{"jobId": "439aa860-5950-4604-a2e4-f0a5933cdfb0", "attempts": 0, "priority": 1, "removeOnFail": true, "removeOnComplete": true}', '1', '0', '0', '0', '1', NULL, NULL, NULL, NULL, NULL, NULL, '1797738282800', NULL, '1797738282842', NULL, '149d87c1-11e3-4829-8df3-4c09a0336b61:7', '1797738290842', '0', NULL, NULL, NULL, NULL, NULL, '0', 'true'),
('runs', 'bf89f758-4f4d-4c61-b977-c905eaf5ccd3', '10', 'tree', 'waiting', 'null', '{"jobId": "bf89f758-4f4d-4c61-b977-c905eaf5ccd3", "attempts": 0, "priority": 1, "removeOnFail": true, "removeOnComplete": true}', '1', '0', '0', '0', '0', NULL, NULL, NULL, NULL, NULL, NULL, '1797738283081', NULL, NULL, NULL, NULL, NULL, '0', NULL, NULL, NULL, NULL, NULL, '0', 'false');
INSERT INTO bullmq.meta (queue, field, value) OVERRIDING SYSTEM VALUE VALUES
('runs', 'concurrency', '1'),
('runs', 'opts.maxLenEvents', '10000'),
('runs', 'stalled-check', '1797738283333'),
('runs', 'version', 'bullmq:6.7.12');
SELECT setval('bullmq.job_seq', 10);
