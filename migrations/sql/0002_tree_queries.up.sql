-- Public functions are STABLE, so a call sees one snapshot however many statements it runs. They fix
-- the search path, and forbid sequential scans because statistics lag a table rewritten every minute.

CREATE FUNCTION tdroute._entry_seconds(entries bytea, at integer) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN get_byte(entries, at) < 255 THEN (get_byte(entries, at) * 16777216::bigint
    + (get_byte(entries, at + 1) << 16) + (get_byte(entries, at + 2) << 8) + get_byte(entries, at + 3))
    / 1000::double precision END;

CREATE FUNCTION tdroute._entry_slot(entries bytea, at integer, entry_bytes integer) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN entry_bytes = 5 THEN get_byte(entries, at + 4)
    ELSE (get_byte(entries, at + 4) << 16) + (get_byte(entries, at + 5) << 8) + get_byte(entries, at + 6) END;

CREATE FUNCTION tdroute._network(network_name text) RETURNS tdroute.network LANGUAGE plpgsql STABLE AS $$
DECLARE
    result tdroute.network;
BEGIN
    SELECT * INTO result FROM tdroute.network n WHERE n.name = network_name;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown network %L', network_name),
            HINT = 'names must match exactly; `tdroute networks list` shows them';
    END IF;
    RETURN result;
END $$;

CREATE FUNCTION tdroute._run(network_name text, set_name text, guidance boolean DEFAULT false)
RETURNS tdroute.run LANGUAGE plpgsql STABLE AS $$
DECLARE
    result tdroute.run;
BEGIN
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

CREATE FUNCTION tdroute._vertex(run tdroute.run, node text) RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
    result integer;
BEGIN
    SELECT v.vertex INTO result FROM tdroute.layout_vertex v
    WHERE v.layout_id = run.layout_id AND v.node_id = node AND v.is_terminal;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown node %L', node),
            HINT = 'it is not in the network, or not in the tree set''s subnetwork';
    END IF;
    RETURN result;
END $$;

CREATE FUNCTION tdroute._require_root(run tdroute.run, node text) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF EXISTS (SELECT FROM tdroute.tree_chunk c WHERE c.run_id = run.id AND c.root = node) THEN
        RETURN;
    END IF;
    PERFORM tdroute._vertex(run, node);
    IF NOT EXISTS (SELECT FROM tdroute.tree_chunk c WHERE c.run_id = run.id) THEN
        RAISE no_data_found USING MESSAGE = 'the trees are unlogged and were lost when the server crashed',
            HINT = 'the next cycle restores them';
    END IF;
    RAISE no_data_found USING HINT = 'add a tree set that has it as a root, or ask for a route',
        MESSAGE = format('node %L is not a root of tree set %L', node,
            (SELECT s.name FROM tdroute.tree_set s WHERE s.id = run.tree_set_id));
END $$;

CREATE FUNCTION tdroute._instant(run tdroute.run, seconds double precision) RETURNS timestamptz
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (run).root_time + make_interval(secs => CASE WHEN (run).direction = 'depart' THEN seconds ELSE -seconds END);

CREATE FUNCTION tdroute._tree_rows(run_id bigint, root text)
RETURNS TABLE (node text, pred text, edge text, agg_cost double precision, arrive_at timestamptz)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    run tdroute.run := (SELECT r FROM tdroute.run r WHERE r.id = _tree_rows.run_id);
BEGIN
    RETURN QUERY
    SELECT e.node_id, e.slot_nodes[e.slot], e.slot_links[e.slot], e.seconds, tdroute._instant(run, e.seconds)
    FROM tdroute.tree_chunk c, LATERAL (
        SELECT v.node_id, v.slot_nodes, v.slot_links,
            tdroute._entry_seconds(c.entries, v.vertex % run.chunk_entries * run.entry_bytes) AS seconds,
            tdroute._entry_slot(c.entries, v.vertex % run.chunk_entries * run.entry_bytes, run.entry_bytes) AS slot
        FROM tdroute.layout_vertex v
        WHERE v.layout_id = run.layout_id AND v.is_terminal
            AND v.vertex >= c.chunk * run.chunk_entries AND v.vertex < (c.chunk + 1) * run.chunk_entries
        OFFSET 0
    ) e
    WHERE c.run_id = run.id AND c.root = _tree_rows.root AND c.layer = 0 AND e.seconds IS NOT NULL;
END $$;

CREATE FUNCTION tdroute.travel_time(network text, origin text, destination text, tree_set text DEFAULT 'default')
RETURNS double precision LANGUAGE plpgsql STABLE STRICT
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    run tdroute.run := tdroute._run(network, tree_set);
    root_node text := CASE run.direction WHEN 'depart' THEN origin ELSE destination END;
    vertex integer := tdroute._vertex(run, CASE run.direction WHEN 'depart' THEN destination ELSE origin END);
    at integer := vertex % run.chunk_entries * run.entry_bytes;
    seconds double precision;
BEGIN
    SELECT tdroute._entry_seconds(c.entries, at) INTO seconds FROM tdroute.tree_chunk c
    WHERE c.run_id = run.id AND c.root = root_node AND c.layer = 0 AND c.chunk = vertex / run.chunk_entries;
    IF NOT FOUND THEN
        PERFORM tdroute._require_root(run, root_node);
    END IF;
    RETURN seconds;
END $$;
COMMENT ON FUNCTION tdroute.travel_time IS
    'Seconds from origin to destination in the latest run. NULL if there is no route.';

CREATE FUNCTION tdroute.path(network text, origin text, destination text, tree_set text DEFAULT 'default')
RETURNS TABLE (seq integer, node text, edge text, cost double precision, agg_cost double precision,
    arrive_at timestamptz)
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    run tdroute.run := tdroute._run(network, tree_set);
    forward boolean := run.direction = 'depart';
    root_node text := CASE WHEN forward THEN origin ELSE destination END;
    next_vertex integer := tdroute._vertex(run, CASE WHEN forward THEN destination ELSE origin END);
    loaded_chunk integer := -1;
    packed bytea;
    at integer;
    slot integer;
    step record;
    nodes text[];
    links text[];
    times double precision[];
    rows integer;
BEGIN
    -- Walk from the far end to the root.
    WHILE next_vertex IS NOT NULL LOOP
        IF next_vertex / run.chunk_entries <> loaded_chunk THEN
            loaded_chunk := next_vertex / run.chunk_entries;
            SELECT c.entries INTO packed FROM tdroute.tree_chunk c
            WHERE c.run_id = run.id AND c.root = root_node AND c.layer = 0 AND c.chunk = loaded_chunk;
            IF NOT FOUND THEN
                PERFORM tdroute._require_root(run, root_node);
            END IF;
        END IF;
        at := next_vertex % run.chunk_entries * run.entry_bytes;
        slot := tdroute._entry_slot(packed, at, run.entry_bytes);
        SELECT v.slot_vertices[slot] AS vertex, v.slot_links[slot] AS link_id, v.node_id, v.is_turn INTO step
        FROM tdroute.layout_vertex v WHERE v.layout_id = run.layout_id AND v.vertex = next_vertex;
        IF slot = 0 OR NOT step.is_turn THEN
            nodes := array_append(nodes, step.node_id);
            links := array_append(links, step.link_id);
            times := array_append(times, tdroute._entry_seconds(packed, at));
        END IF;
        next_vertex := step.vertex;
    END LOOP;
    rows := CASE WHEN times[1] IS NULL THEN 0 ELSE cardinality(nodes) END;
    FOR number IN 1..rows LOOP
        at := CASE WHEN forward THEN rows + 1 - number ELSE number END;
        seq := number;
        node := nodes[at];
        edge := links[CASE WHEN forward THEN at - 1 ELSE at END];
        cost := coalesce(round(1000 * abs(times[CASE WHEN forward THEN at - 1 ELSE at + 1 END] - times[at])) / 1000, 0);
        agg_cost := CASE WHEN forward THEN times[at] ELSE round(1000 * (times[1] - times[at])) / 1000 END;
        arrive_at := run.root_time + make_interval(secs => CASE WHEN forward THEN times[at] ELSE -times[at] END);
        RETURN NEXT;
    END LOOP;
END $$;
COMMENT ON FUNCTION tdroute.path IS
    'The fastest path in the latest run, a row per node. edge leaves node. No rows if there is no route.';

CREATE FUNCTION tdroute.reachable(network text, root text, seconds double precision, tree_set text DEFAULT 'default')
RETURNS TABLE (node text, pred text, edge text, agg_cost double precision, arrive_at timestamptz)
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    run tdroute.run := tdroute._run(network, tree_set);
BEGIN
    PERFORM tdroute._require_root(run, root);
    RETURN QUERY SELECT * FROM tdroute._tree_rows(run.id, root) t WHERE t.agg_cost <= seconds
    ORDER BY t.agg_cost, t.pred IS NOT NULL;
END $$;
COMMENT ON FUNCTION tdroute.reachable IS 'The part of a tree within a budget of seconds, nearest first.';

CREATE FUNCTION tdroute.tree(network text, root text, tree_set text DEFAULT 'default')
RETURNS TABLE (node text, pred text, edge text, agg_cost double precision, arrive_at timestamptz)
LANGUAGE sql STABLE BEGIN ATOMIC
    SELECT * FROM tdroute.reachable(network, root, 'infinity', tree_set);
END;
COMMENT ON FUNCTION tdroute.tree IS
    'A root''s tree in the latest run, a row per reachable node, nearest first. edge enters node from pred.';

CREATE FUNCTION tdroute.matrix(network text, origins text[], destinations text[], tree_set text DEFAULT 'default')
RETURNS TABLE (start_vid text, end_vid text, agg_cost double precision)
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    run tdroute.run := tdroute._run(network, tree_set);
    forward boolean := run.direction = 'depart';
    roots text[] := ARRAY(SELECT DISTINCT unnest(CASE WHEN forward THEN origins ELSE destinations END));
BEGIN
    PERFORM tdroute._require_root(run, r) FROM unnest(roots) r;
    RETURN QUERY
    WITH target AS MATERIALIZED (
        SELECT t.node, tdroute._vertex(run, t.node) AS vertex
        FROM (SELECT DISTINCT unnest(CASE WHEN forward THEN destinations ELSE origins END) AS node) t
    ), wanted AS MATERIALIZED (
        SELECT t.vertex / run.chunk_entries AS chunk, array_agg(t.node) AS nodes,
            array_agg(t.vertex % run.chunk_entries * run.entry_bytes) AS ats
        FROM target t GROUP BY 1
    )
    SELECT CASE WHEN forward THEN r ELSE cell.node END, CASE WHEN forward THEN cell.node ELSE r END,
        tdroute._entry_seconds(cell.entries, cell.at)
    FROM unnest(roots) r, wanted w, LATERAL (
        SELECT c.entries, unnest(w.nodes) AS node, unnest(w.ats) AS at FROM tdroute.tree_chunk c
        WHERE c.run_id = run.id AND c.root = r AND c.layer = 0 AND c.chunk = w.chunk
    ) cell
    WHERE get_byte(cell.entries, cell.at) < 255;
END $$;
COMMENT ON FUNCTION tdroute.matrix IS
    'Seconds from each origin to each destination in the latest run. A pair with no route has no row.';

-- Ids are text, but integers are welcome: add a twin for every mix of text and integer ids. A list of
-- ids is also taken as text, which is how PostgreSQL can choose a twin for the untyped literal '{a,b}'.
CREATE PROCEDURE tdroute._accept_integer_ids(original regproc, VARIADIC ids text[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    types text[] := CASE WHEN pg_get_function_arguments(original) LIKE '%text[]%'
        THEN '{text[],bigint[],text}' ELSE '{text,bigint}' END;
    declared text;
    passed text;
BEGIN
    FOR mix IN 1..(cardinality(types) ^ cardinality(ids))::integer - 1 LOOP
        declared := pg_get_function_arguments(original);
        SELECT array_to_string(p.proargnames[:p.pronargs], ', ') INTO passed FROM pg_proc p WHERE p.oid = original;
        FOR n IN 1..cardinality(ids) LOOP
            passed := regexp_replace(passed, format('\m%s\M', ids[n]), ids[n] || '::' || types[1]);
            declared := replace(declared, ids[n] || ' ' || types[1],
                ids[n] || ' ' || types[1 + mix / (cardinality(types) ^ (n - 1))::integer % cardinality(types)]);
        END LOOP;
        -- Not STRICT and with no settings, so that the planner folds the twin into the caller's query.
        EXECUTE (SELECT format('CREATE FUNCTION tdroute.%1$I(%2$s) RETURNS %3$s LANGUAGE sql %4$s '
            'BEGIN ATOMIC SELECT %5$s tdroute.%1$I(%6$s); END', p.proname, declared, pg_get_function_result(p.oid),
            CASE p.provolatile WHEN 's' THEN 'STABLE' END, CASE WHEN p.proretset THEN '* FROM' END, passed)
            FROM pg_proc p WHERE p.oid = original);
    END LOOP;
    FOR declared IN SELECT p.oid::regprocedure FROM pg_proc p, pg_proc o
        WHERE o.oid = original AND (p.proname, p.pronamespace) = (o.proname, o.pronamespace)
    LOOP
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', declared, obj_description(original, 'pg_proc'));
    END LOOP;
END $$;

CREATE PROCEDURE tdroute._drop_with_twins(VARIADIC names text[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE (SELECT 'DROP FUNCTION ' || string_agg(p.oid::regprocedure::text, ', ') FROM pg_proc p
        WHERE p.pronamespace = 'tdroute'::regnamespace AND p.proname = ANY (names));
END $$;

CALL tdroute._accept_integer_ids('tdroute.travel_time', 'origin', 'destination');
CALL tdroute._accept_integer_ids('tdroute.path', 'origin', 'destination');
CALL tdroute._accept_integer_ids('tdroute.reachable', 'root');
CALL tdroute._accept_integer_ids('tdroute.tree', 'root');
CALL tdroute._accept_integer_ids('tdroute.matrix', 'origins', 'destinations');

CREATE VIEW tdroute.path_tree AS
SELECT n.name AS network, s.name AS tree_set, c.root, t.node, t.pred, t.edge, t.agg_cost, t.arrive_at,
    r.id AS run_id, r.as_of, r.optimal
FROM tdroute.network n
JOIN tdroute.tree_set s ON s.network_id = n.id AND s.direction <> 'guidance'
JOIN tdroute.run r ON r.id = s.run_id
JOIN tdroute.tree_chunk c ON c.run_id = r.id AND c.layer = 0 AND c.chunk = 0
CROSS JOIN LATERAL tdroute._tree_rows(r.id, c.root) t;
COMMENT ON VIEW tdroute.path_tree IS 'Every published tree as rows. A filter on root unpacks only that tree.';

CREATE VIEW tdroute.status AS
SELECT n.name AS network, s.name AS tree_set, r.id AS run_id, r.as_of, r.published_at,
    round(extract(epoch FROM clock_timestamp() - r.published_at), 3)::double precision AS age_seconds,
    r.duration_seconds, r.root_count, r.optimal, s.error,
    n.scheduled AND (r.id IS NULL
        OR (SELECT min(c.root) FROM tdroute.tree_chunk c WHERE c.run_id = r.id) IS NULL
        OR date_part('epoch', clock_timestamp() - r.published_at)
            > 3 * coalesce((SELECT l.interval_seconds FROM tdroute.scheduler_lease l), 60)) AS stale,
    feed.last_measured_at,
    feed.last_measured_at < statement_timestamp() - interval '15 minutes' AS feed_silent
FROM tdroute.network n
JOIN tdroute.tree_set s ON s.network_id = n.id
LEFT JOIN tdroute.run r ON r.id = s.run_id
CROSS JOIN LATERAL (
    SELECT max(h.observed_at) AS last_measured_at FROM tdroute.measurement_history h
    WHERE h.network_id = n.id AND h.observed_at <= statement_timestamp()
) feed;
COMMENT ON VIEW tdroute.status IS
    'A row per tree set. It is stale when three scheduler intervals have passed without a published run.';

CREATE VIEW tdroute.network_node AS
SELECT n.name AS network, v.node_id, v.lon, v.lat, v.zone, v.through
FROM tdroute.node v JOIN tdroute.network n ON n.id = v.network_id;
COMMENT ON VIEW tdroute.network_node IS 'The nodes of every network, to join trees to.';

CREATE VIEW tdroute.network_link AS
SELECT n.name AS network, l.link_id, l.from_node, l.to_node, l.travel_time::double precision, l.length_m, l.name,
    l.road_class, l.geometry
FROM tdroute.link l JOIN tdroute.network n ON n.id = l.network_id;
COMMENT ON VIEW tdroute.network_link IS 'The links of every network, with free-flow seconds and WKT geometry.';
