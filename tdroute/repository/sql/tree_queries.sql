-- Reading the published trees.
-- Public functions are STABLE, so a call sees one snapshot however many statements it runs. They fix
-- the search path, and forbid sequential scans because statistics lag a table rewritten every minute.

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
CALL tdroute._accept_integer_ids('tdroute.travel_time', 'origin', 'destination');

-- A path's rows from its far end back to the root. A node's entries are in no fixed order, but each one's slot
-- tells which of the node's vertices it belongs to.
CREATE FUNCTION tdroute._walk_format_2(run tdroute.run, root_node text, first_vertex integer,
    OUT nodes text[], OUT links text[], OUT times double precision[])
LANGUAGE plpgsql STABLE AS $$
DECLARE
    node tdroute.layout_vertex;
    wanted integer; -- NULL: the earliest arrival, which comes first
    loaded_chunk integer := -1;
    packed bytea;
    place integer;
    at integer;
    slot integer;
BEGIN
    WHILE first_vertex IS NOT NULL LOOP
        SELECT * INTO node FROM tdroute.layout_vertex v WHERE v.layout_id = run.layout_id AND v.vertex = first_vertex;
        place := first_vertex;
        LOOP
            IF place / run.chunk_entries <> loaded_chunk THEN
                loaded_chunk := place / run.chunk_entries;
                SELECT c.entries INTO packed FROM tdroute.tree_chunk c
                WHERE c.run_id = run.id AND c.root = root_node AND c.layer = 0 AND c.chunk = loaded_chunk;
                IF NOT FOUND THEN
                    PERFORM tdroute._require_root(run, root_node);
                    RAISE data_corrupted USING MESSAGE = format('the tree of %L is damaged', root_node);
                END IF;
            END IF;
            at := place % run.chunk_entries * run.entry_bytes;
            slot := tdroute._entry_slot(packed, at, run.entry_bytes);
            EXIT WHEN wanted IS NULL OR node.slot_owners[slot] = wanted OR node.node_id = root_node;
            place := place + 1;
        END LOOP;
        IF slot = 0 OR node.slot_links[slot] IS NOT NULL THEN -- else it is past a gate, at the same node
            nodes := array_append(nodes, node.node_id);
            links := array_append(links, node.slot_links[slot]);
            times := array_append(times, tdroute._entry_seconds(packed, at));
        END IF;
        first_vertex := node.slot_vertices[slot];
        wanted := node.slot_sources[slot];
    END LOOP;
END $$;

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
    IF run.format_version = 2 THEN
        SELECT * INTO nodes, links, times FROM tdroute._walk_format_2(run, root_node, next_vertex);
    END IF;
    WHILE run.format_version = 1 AND next_vertex IS NOT NULL LOOP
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
CALL tdroute._accept_integer_ids('tdroute.path', 'origin', 'destination');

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
CALL tdroute._accept_integer_ids('tdroute.reachable', 'root');

CREATE FUNCTION tdroute.tree(network text, root text, tree_set text DEFAULT 'default')
RETURNS TABLE (node text, pred text, edge text, agg_cost double precision, arrive_at timestamptz)
LANGUAGE sql STABLE BEGIN ATOMIC
    SELECT * FROM tdroute.reachable(network, root, 'infinity', tree_set);
END;
COMMENT ON FUNCTION tdroute.tree IS
    'A root''s tree in the latest run, a row per reachable node, nearest first. edge enters node from pred.';
CALL tdroute._accept_integer_ids('tdroute.tree', 'root');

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
CALL tdroute._accept_integer_ids('tdroute.matrix', 'origins', 'destinations');

CREATE VIEW tdroute.path_tree AS
SELECT n.name AS network, s.name AS tree_set, c.root, t.node, t.pred, t.edge, t.agg_cost, t.arrive_at,
    r.id AS run_id, r.as_of, r.optimal
FROM tdroute.network n
JOIN tdroute.tree_set s ON s.network_id = n.id AND s.direction <> 'guidance'
JOIN tdroute.run r ON r.id = s.run_id
JOIN tdroute.tree_chunk c ON c.run_id = r.id AND c.layer = 0 AND c.chunk = 0
CROSS JOIN LATERAL tdroute._tree_rows(r.id, c.root) t
WHERE tdroute._require_trees();
COMMENT ON VIEW tdroute.path_tree IS 'Every published tree as rows. A filter on root unpacks only that tree.';
