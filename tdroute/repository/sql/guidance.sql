-- The next link towards a root.

-- The set called 'default' rarely holds guidance, so that name falls back on the first set that does.
CREATE FUNCTION tdroute._guidance_run(network_name text, destination text, set_name text)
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

-- The vertex of a guidance run at the end of a link, for a vehicle that was at `before` or, without, for any.
CREATE FUNCTION tdroute._vertex_after(run tdroute.run, link tdroute.link, before integer) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
DECLARE
    start tdroute.layout_vertex;
    slot integer;
    result integer;
BEGIN
    SELECT v.slot_ends[(SELECT max(p) FROM unnest(array_positions(v.slot_links, link.link_id)) p)] INTO result
    FROM tdroute.layout_vertex v WHERE v.layout_id = run.layout_id AND v.vertex = before;
    IF result IS NOT NULL THEN
        RETURN result;
    END IF;
    result := tdroute._vertex(run, link.from_node);
    SELECT * INTO start FROM tdroute.layout_vertex v WHERE v.layout_id = run.layout_id AND v.vertex = result;
    slot := array_position(start.slot_links, link.link_id);
    IF slot IS NULL THEN
        RAISE no_data_found USING MESSAGE = format('link %L is not in the tree set''s subnetwork', link.link_id);
    ELSIF start.is_turn THEN -- the first release's layouts have a vertex between a junction and each link
        RETURN (SELECT v.slot_vertices[1] FROM tdroute.layout_vertex v
                WHERE v.layout_id = run.layout_id AND v.vertex = start.slot_vertices[slot]);
    END IF;
    RETURN coalesce(start.slot_restarts[slot], start.slot_vertices[slot]);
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
CALL tdroute._accept_integer_ids('tdroute.next_link', 'node', 'destination');

CREATE FUNCTION tdroute.next_link_along(network text, links text[], destination text, at timestamptz DEFAULT now(),
    tree_set text DEFAULT 'default')
RETURNS text LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off
SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    run tdroute.run := tdroute._guidance_run(network, destination, tree_set);
    settings tdroute.network := tdroute._network(network);
    named text;
    driven tdroute.link;
    vertex integer;
BEGIN
    IF cardinality(links) = 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'give at least the link that the vehicle leaves';
    END IF;
    FOREACH named IN ARRAY links LOOP
        FOR driven IN
            SELECT * FROM tdroute.link l WHERE l.network_id + 0 = settings.id AND l.part_of = named ORDER BY l.position
        LOOP
            vertex := tdroute._vertex_after(run, driven, vertex);
        END LOOP;
        IF NOT FOUND THEN
            vertex := tdroute._vertex_after(run, tdroute._link(settings, named), vertex);
        END IF;
    END LOOP;
    RETURN tdroute._next_link(run, vertex, destination, at);
END $$;
COMMENT ON FUNCTION tdroute.next_link_along IS
    'Like next_link_after, given the last few links driven, so that rules which span several links hold too.';
CREATE FUNCTION tdroute.next_link_along(network text, links text[], destination bigint, at timestamptz DEFAULT now(),
    tree_set text DEFAULT 'default')
RETURNS text LANGUAGE sql STABLE RETURN tdroute.next_link_along(network, links, destination::text, at, tree_set);
COMMENT ON FUNCTION tdroute.next_link_along(text, text[], bigint, timestamptz, text) IS 'Takes a numeric node id.';

CREATE FUNCTION tdroute.next_link_after(network text, link text, destination text,
    at timestamptz DEFAULT now(), tree_set text DEFAULT 'default')
RETURNS text LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN tdroute.next_link_along(network, ARRAY[link], destination, at, tree_set);
END $$;
COMMENT ON FUNCTION tdroute.next_link_after IS
    'Like next_link, for a vehicle that leaves a link at that instant, so that turn rules hold.';
CALL tdroute._accept_integer_ids('tdroute.next_link_after', 'link', 'destination');
