-- The state of the scheduler and of its results.

CREATE TABLE tdroute.scheduler_lease (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    holder text NOT NULL,
    expires_at timestamptz NOT NULL,
    interval_seconds double precision NOT NULL CHECK (interval_seconds > 0)
);

-- The oldest of what has kept a snapshot since before the latest run was published, and so keeps the space of
-- older runs from being used again. A writer holds back every other snapshot, so among equals it comes first.
CREATE FUNCTION tdroute._space_holder(OUT pid integer, OUT description text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT h.pid, h.description FROM (
        SELECT a.pid, greatest(age(a.backend_xid), age(a.backend_xmin)), age(a.backend_xid),
            format('the transaction of process %s (%s)', a.pid, concat_ws(', ', 'role ' || a.usename,
                'application ' || nullif(a.application_name, ''), a.state,
                'open since ' || date_trunc('second', a.xact_start)))
        FROM pg_stat_activity a
        WHERE coalesce(a.datname = current_database(), true) AND a.pid <> pg_backend_pid()
            AND a.usename IS NOT NULL AND a.pid NOT IN (SELECT v.pid FROM pg_stat_progress_vacuum v)
        UNION ALL SELECT NULL, age(p.transaction), age(p.transaction), format('the prepared transaction %L', p.gid)
        FROM pg_prepared_xacts p WHERE p.database = current_database()
        UNION ALL SELECT s.active_pid, age(s.xmin), NULL, format('the replication slot %L', s.slot_name)
        FROM pg_replication_slots s
    ) h (pid, age, writing_age, description)
    WHERE h.age > (SELECT min(age(r.xmin)) FROM tdroute.run r WHERE r.published_at IS NOT NULL)
        AND NOT pg_is_in_recovery()
    ORDER BY h.age DESC, h.writing_age DESC NULLS LAST LIMIT 1
$$;

CREATE VIEW tdroute.status AS
SELECT n.name AS network, s.name AS tree_set, r.id AS run_id, r.as_of, r.published_at,
    round(extract(epoch FROM clock_timestamp() - r.published_at), 3)::double precision AS age_seconds,
    r.duration_seconds, r.root_count, r.optimal, coalesce(tdroute._why_no_trees(), s.error) AS error,
    n.scheduled AND (r.id IS NULL OR NOT tdroute._has_trees(r.id)
        OR date_part('epoch', clock_timestamp() - r.published_at)
            > 3 * coalesce((SELECT l.interval_seconds FROM tdroute.scheduler_lease l), 60)) AS stale,
    feed.last_measured_at,
    feed.last_measured_at < statement_timestamp() - interval '15 minutes' AS feed_silent,
    holder.pid AS blocking_pid, holder.description AS blocked_by,
    (SELECT count(*) FROM tdroute.vehicle_position p WHERE p.network_id = n.id AND p.is_waiting) AS position_backlog,
    (SELECT round(sum(b.matched)::numeric / sum(b.positions), 3)::double precision FROM tdroute.vehicle_block b
     WHERE b.network_id = n.id AND b.block > (
        SELECT max(m.block) - 3 FROM tdroute.vehicle_block m
        WHERE m.network_id = n.id AND m.block <= (date_part('epoch', now()) / 1200)::bigint)) AS matched_share
FROM tdroute.network n
JOIN tdroute.tree_set s ON s.network_id = n.id
LEFT JOIN tdroute.run r ON r.id = s.run_id
CROSS JOIN LATERAL (
    SELECT max(h.observed_at) AS last_measured_at FROM tdroute.measurement_history h
    WHERE h.network_id = n.id AND h.observed_at <= statement_timestamp()
) feed
CROSS JOIN tdroute._space_holder() holder;
COMMENT ON VIEW tdroute.status IS
    'A row per tree set. It is stale when three scheduler intervals have passed without a published run.';
