-- Logical replication refuses to delete from a table that has no key.
ALTER TABLE tdroute.rejected_measurement REPLICA IDENTITY FULL;

-- A cycle's own VACUUM is skipped while autovacuum has the table. With its usual pauses, that lasts many cycles.
ALTER TABLE tdroute.tree_chunk SET (autovacuum_vacuum_cost_delay = 0);

-- pg_dump reads the sequences.
DO $$
DECLARE
    reader regrole;
    owner regrole;
BEGIN
    FOR reader, owner IN SELECT a.grantee, c.relowner FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = 'tdroute.network'::regclass AND a.privilege_type = 'SELECT' AND a.grantee NOT IN (0, c.relowner)
    LOOP
        EXECUTE format('GRANT SELECT ON ALL SEQUENCES IN SCHEMA tdroute TO %1$s; '
            'ALTER DEFAULT PRIVILEGES FOR ROLE %2$s IN SCHEMA tdroute GRANT SELECT
                ON SEQUENCES TO %1$s', reader, owner);
    END LOOP;
END $$;

-- Every update of a row leaves a version that the rest of its transaction has to step over. So `earliest`
-- overshoots by a growing margin, and rows in any order update it less than twenty times.
ALTER TABLE tdroute.change ADD margin_seconds double precision NOT NULL DEFAULT 1;

CREATE OR REPLACE FUNCTION tdroute._note_change(changed_network integer, what text,
    since timestamptz DEFAULT '-infinity')
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO tdroute.change AS c (network_id, kind, earliest) VALUES (changed_network, what, since)
    ON CONFLICT (network_id, xid, kind) DO UPDATE
    SET earliest = since - make_interval(secs => c.margin_seconds), margin_seconds = 4 * c.margin_seconds
    WHERE since < c.earliest;
END $$;

-- A standby's snapshot does not list the running transactions. This one does, and asks about only those that
-- `since` had not seen end. Whatever it counts as ended is visible to the next statement.
CREATE FUNCTION tdroute._standby_snapshot(since pg_snapshot) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT format('%s:%s:%s', low, high, (
        SELECT string_agg(id::text, ',' ORDER BY id) FROM (
            SELECT pg_snapshot_xip(since)::text::bigint
            UNION SELECT generate_series(greatest(low, pg_snapshot_xmax(since)::text::bigint), high - 1)
        ) unsettled (id)
        WHERE CASE WHEN id >= low AND id < high THEN pg_xact_status(id::text::xid8) = 'in progress' END))
    FROM pg_current_snapshot() s,
        LATERAL (SELECT pg_snapshot_xmin(s)::text::bigint AS low, pg_snapshot_xmax(s)::text::bigint AS high) bounds
$$;

-- A zone's offset from `starts_at` on, by the newest rules that a tdroute process has brought. The server's
-- own rules may be older, and would then give other costs than Python's.
CREATE TABLE tdroute.zone_offset (
    timezone text NOT NULL,
    starts_at timestamptz NOT NULL,
    offset_seconds integer NOT NULL,
    rules_version text NOT NULL,
    PRIMARY KEY (timezone, starts_at)
);

CREATE FUNCTION tdroute._wall_clock(zone text, at timestamptz) RETURNS timestamp LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN coalesce(
        (SELECT (at AT TIME ZONE 'UTC') + make_interval(secs => z.offset_seconds) FROM tdroute.zone_offset z
         WHERE z.timezone = zone AND z.starts_at <= at ORDER BY z.starts_at DESC LIMIT 1),
        at AT TIME ZONE zone);
END $$;

CREATE OR REPLACE FUNCTION tdroute._base_cost(link tdroute.link, instant bigint) RETURNS double precision
LANGUAGE plpgsql STABLE AS $$
DECLARE
    at timestamptz := to_timestamp(instant);
    wall timestamp := tdroute._wall_clock((SELECT n.timezone FROM tdroute.network n WHERE n.id = link.network_id), at);
    week_second integer := (extract(isodow FROM wall) - 1) * 86400 + extract(epoch FROM wall::time);
BEGIN
    RETURN coalesce(
        (SELECT tdroute._interpolate(c.seconds, c.travel_times, extract(epoch FROM at - c.starts_at)::integer)
         FROM tdroute.dated_cost c WHERE c.network_id = link.network_id AND c.link_id = link.link_id
            AND c.starts_at <= at AND c.ends_at >= at ORDER BY c.id + 0 DESC LIMIT 1),
        (SELECT tdroute._interpolate(c.seconds, c.travel_times, week_second % c.period_seconds)
         FROM tdroute.typical_cost c WHERE c.network_id = link.network_id AND c.link_id = link.link_id),
        link.travel_time);
END $$;

-- Why this server has no trees at all, or NULL.
CREATE FUNCTION tdroute._why_no_trees() RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT pg_catalog.pg_is_in_recovery() THEN
        RETURN NULL;
    END IF;
    RETURN (SELECT 'the trees are unlogged, so this standby has none' FROM pg_catalog.pg_class c
            WHERE c.oid = 'tdroute.tree_chunk'::regclass AND c.relpersistence = 'u');
END $$;

-- Called IMMUTABLE so that it runs before the planner opens tree_chunk, and fails with its own words first.
-- A change of that table's logging voids every plan that has this folded in.
CREATE FUNCTION tdroute._require_trees() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF tdroute._why_no_trees() IS NOT NULL THEN
        RAISE no_data_found USING MESSAGE = tdroute._why_no_trees(),
            HINT = 'read them on the primary, or run `tdroute db unlogged-trees off` there';
    END IF;
    RETURN true;
END $$;

CREATE FUNCTION tdroute._has_trees(run_id bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF tdroute._why_no_trees() IS NOT NULL THEN
        RETURN false;
    END IF;
    RETURN EXISTS (SELECT FROM tdroute.tree_chunk c WHERE c.run_id = _has_trees.run_id);
END $$;

CREATE OR REPLACE FUNCTION tdroute._run(network_name text, set_name text, guidance boolean DEFAULT false)
RETURNS tdroute.run LANGUAGE plpgsql STABLE AS $$
DECLARE
    result tdroute.run;
BEGIN
    IF tdroute._why_no_trees() IS NOT NULL THEN
        PERFORM tdroute._require_trees();
    END IF;
    SELECT * INTO result FROM tdroute.run r WHERE r.id = (
        SELECT s.run_id FROM tdroute.tree_set s WHERE s.name = set_name
            AND s.network_id = (SELECT n.id FROM tdroute.network n WHERE n.name = network_name));
    IF FOUND THEN
        IF guidance AND result.direction <> 'guidance' THEN
            RAISE invalid_parameter_value USING MESSAGE = format('tree set %L holds no guidance', set_name),
                HINT = 'add a tree set with --direction guidance';
        ELSIF result.direction = 'guidance' AND NOT guidance THEN
            RAISE invalid_parameter_value USING MESSAGE = format('tree set %L holds guidance', set_name),
                HINT = 'read it with next_link';
        END IF;
        RETURN result;
    END IF;
    PERFORM tdroute._network(network_name);
    IF EXISTS (SELECT FROM tdroute.tree_set s JOIN tdroute.network n ON n.id = s.network_id
               WHERE n.name = network_name AND s.name = set_name) THEN
        RAISE no_data_found USING HINT = 'run tdroute recompute, or start tdroute run',
            MESSAGE = format('tree set %L of network %L has no published run yet', set_name, network_name);
    END IF;
    RAISE no_data_found USING HINT = 'tdroute.status lists the tree sets, and tdroute trees add makes one',
        MESSAGE = format('unknown tree set %L in network %L', set_name, network_name);
END $$;

CREATE OR REPLACE FUNCTION tdroute._guidance_run(network_name text, destination text, set_name text)
RETURNS tdroute.run LANGUAGE plpgsql STABLE AS $$
DECLARE
    run tdroute.run;
BEGIN
    IF tdroute._why_no_trees() IS NOT NULL THEN
        PERFORM tdroute._require_trees();
    END IF;
    IF set_name = 'default' THEN
        SELECT s.name INTO set_name FROM tdroute.tree_set s
        WHERE s.network_id = (tdroute._network(network_name)).id AND s.direction = 'guidance'
        ORDER BY EXISTS (SELECT FROM tdroute.tree_chunk c WHERE c.run_id = s.run_id AND c.root = destination) DESC,
            s.name <> 'default', s.name
        LIMIT 1;
        IF NOT FOUND THEN
            RAISE no_data_found USING MESSAGE = format('network %L has no guidance', network_name),
                HINT = 'add a tree set with --direction guidance, rooted at the destinations';
        END IF;
    END IF;
    run := tdroute._run(network_name, set_name, guidance => true);
    PERFORM tdroute._require_root(run, destination);
    RETURN run;
END $$;

CREATE OR REPLACE VIEW tdroute.path_tree AS
SELECT n.name AS network, s.name AS tree_set, c.root, t.node, t.pred, t.edge, t.agg_cost, t.arrive_at,
    r.id AS run_id, r.as_of, r.optimal
FROM tdroute.network n
JOIN tdroute.tree_set s ON s.network_id = n.id AND s.direction <> 'guidance'
JOIN tdroute.run r ON r.id = s.run_id
JOIN tdroute.tree_chunk c ON c.run_id = r.id AND c.layer = 0 AND c.chunk = 0
CROSS JOIN LATERAL tdroute._tree_rows(r.id, c.root) t
WHERE tdroute._require_trees();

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

CREATE OR REPLACE VIEW tdroute.status AS
SELECT n.name AS network, s.name AS tree_set, r.id AS run_id, r.as_of, r.published_at,
    round(extract(epoch FROM clock_timestamp() - r.published_at), 3)::double precision AS age_seconds,
    r.duration_seconds, r.root_count, r.optimal, coalesce(tdroute._why_no_trees(), s.error) AS error,
    n.scheduled AND (r.id IS NULL OR NOT tdroute._has_trees(r.id)
        OR date_part('epoch', clock_timestamp() - r.published_at)
            > 3 * coalesce((SELECT l.interval_seconds FROM tdroute.scheduler_lease l), 60)) AS stale,
    feed.last_measured_at,
    feed.last_measured_at < statement_timestamp() - interval '15 minutes' AS feed_silent,
    holder.pid AS blocking_pid, holder.description AS blocked_by
FROM tdroute.network n
JOIN tdroute.tree_set s ON s.network_id = n.id
LEFT JOIN tdroute.run r ON r.id = s.run_id
CROSS JOIN LATERAL (
    SELECT max(h.observed_at) AS last_measured_at FROM tdroute.measurement_history h
    WHERE h.network_id = n.id AND h.observed_at <= statement_timestamp()
) feed
CROSS JOIN tdroute._space_holder() holder;

-- Where a vehicle may not wait, guidance is in pairs of layers from -1 down, by arrival: the last and the first
-- time at which to leave each vertex along that tree, counted from a second before root_time.
CREATE FUNCTION tdroute._slot_without_waiting(run tdroute.run, from_vertex integer, destination text,
    elapsed double precision)
RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
    entry integer := from_vertex % run.chunk_entries * run.entry_bytes;
    leaving double precision := greatest(elapsed, 0) + 1;
BEGIN
    RETURN (
        SELECT tdroute._entry_slot(last.entries, entry, run.entry_bytes) FROM tdroute.tree_chunk last
        WHERE last.run_id = run.id AND last.root = destination AND last.chunk = from_vertex / run.chunk_entries
            AND last.layer % 2 = -1 AND tdroute._entry_seconds(last.entries, entry) >= leaving - 0.0001
            AND leaving + 0.0001 >= (
                SELECT tdroute._entry_seconds(first.entries, entry) FROM tdroute.tree_chunk first
                WHERE (first.run_id, first.root, first.layer, first.chunk)
                    = (last.run_id, last.root, last.layer - 1, last.chunk))
        ORDER BY last.layer DESC LIMIT 1);
END $$;

CREATE OR REPLACE FUNCTION tdroute._next_link(run tdroute.run, from_vertex integer, destination text, at timestamptz)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    elapsed double precision := extract(epoch FROM at - run.root_time);
    entry integer := from_vertex % run.chunk_entries * run.entry_bytes;
    low integer := 0;
    high integer := (SELECT max(c.layer) FROM tdroute.tree_chunk c WHERE c.run_id = run.id AND c.root = destination);
    middle integer;
    packed bytea;
    slot integer;
BEGIN
    -- A query's now() can be a moment before the run that it sees began.
    IF elapsed < -run.step_seconds OR elapsed > run.horizon_seconds THEN
        RAISE invalid_parameter_value USING HINT = 'recompute, or give the tree set a longer horizon',
            MESSAGE = format('the guidance covers %s to %s, not %s', run.root_time,
                run.root_time + make_interval(secs => run.horizon_seconds), at);
    END IF;
    IF high < 0 THEN
        slot := tdroute._slot_without_waiting(run, from_vertex, destination, elapsed);
    END IF;
    -- Layer n says when to leave each vertex to arrive by step n. Take the first that is not yet missed.
    WHILE low <= high LOOP
        middle := (low + high) / 2;
        SELECT c.entries INTO packed FROM tdroute.tree_chunk c WHERE c.run_id = run.id AND c.root = destination
            AND c.layer = middle AND c.chunk = from_vertex / run.chunk_entries;
        IF middle * run.step_seconds - tdroute._entry_seconds(packed, entry) >= elapsed - 0.001 THEN
            slot := tdroute._entry_slot(packed, entry, run.entry_bytes);
            high := middle - 1;
        ELSE
            low := middle + 1;
        END IF;
    END LOOP;
    RETURN (SELECT v.slot_links[slot] FROM tdroute.layout_vertex v
            WHERE v.layout_id = run.layout_id AND v.vertex = from_vertex);
END $$;
