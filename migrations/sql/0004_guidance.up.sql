-- The set called 'default' rarely holds guidance, so that name falls back on the first set that does.
CREATE FUNCTION tdroute._guidance_run(network_name text, destination text, set_name text)
RETURNS tdroute.run LANGUAGE plpgsql STABLE AS $$
DECLARE
    run tdroute.run;
BEGIN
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

-- Layer n says when to leave each vertex to arrive by step n. Take the first that is not yet missed.
CREATE FUNCTION tdroute._next_link(run tdroute.run, from_vertex integer, destination text, at timestamptz)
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

CREATE FUNCTION tdroute.next_link(network text, node text, destination text, at timestamptz DEFAULT now(),
    tree_set text DEFAULT 'default')
RETURNS text LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off
SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    run tdroute.run := tdroute._guidance_run(network, destination, tree_set);
BEGIN
    RETURN tdroute._next_link(run, tdroute._vertex(run, node), destination, at);
END $$;
COMMENT ON FUNCTION tdroute.next_link IS
    'The link to take from a node at an instant, by the latest guidance. NULL on arrival, or with no route.';

CREATE FUNCTION tdroute.next_link_after(network text, link text, destination text, at timestamptz DEFAULT now(),
    tree_set text DEFAULT 'default')
RETURNS text LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off
SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    run tdroute.run := tdroute._guidance_run(network, destination, tree_set);
    start integer := tdroute._vertex(run, (tdroute._link(tdroute._network(network), link)).from_node);
    far_end integer;
BEGIN
    -- The link leaves its node's own vertex or, at a junction with turn rules, one just beyond it.
    SELECT v.slot_vertices[array_position(v.slot_links, link)] INTO far_end
    FROM tdroute.layout_vertex s, tdroute.layout_vertex v
    WHERE s.layout_id = run.layout_id AND s.vertex = start AND v.layout_id = run.layout_id
        AND v.vertex = CASE WHEN s.is_turn THEN s.slot_vertices[array_position(s.slot_links, link)] ELSE start END;
    IF far_end IS NULL THEN
        RAISE no_data_found USING MESSAGE = format('link %L is not in the tree set''s subnetwork', link);
    END IF;
    RETURN tdroute._next_link(run, far_end, destination, at);
END $$;
COMMENT ON FUNCTION tdroute.next_link_after IS
    'Like next_link, for a vehicle that leaves a link at that instant, so that turn rules hold.';

CALL tdroute._accept_integer_ids('tdroute.next_link', 'node', 'destination');
CALL tdroute._accept_integer_ids('tdroute.next_link_after', 'link', 'destination');
