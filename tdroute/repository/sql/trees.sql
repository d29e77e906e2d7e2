-- Tree sets, their runs, and the packed trees.

CREATE TABLE tdroute.tree_set (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    name text NOT NULL CHECK (name <> ''),
    root_rule text CHECK (root_rule IN ('zones', 'all')),
    roots text[],
    subnetwork text,
    mode text NOT NULL CHECK (mode IN ('anticipatory', 'quasi-dynamic', 'static')),
    direction text NOT NULL CHECK (direction IN ('depart', 'arrive', 'guidance')),
    offset_seconds integer NOT NULL CHECK (offset_seconds >= 0),
    horizon_seconds integer NOT NULL CHECK (horizon_seconds > 0),
    step_seconds integer NOT NULL CHECK (step_seconds > 0),
    run_id bigint, -- the published run
    error text,
    profile text, -- the name of one, or its fields as JSON
    UNIQUE (network_id, name),
    FOREIGN KEY (network_id, subnetwork) REFERENCES tdroute.subnetwork DEFERRABLE INITIALLY DEFERRED,
    CHECK (num_nonnulls(root_rule, roots) = 1)
);

-- What a packed tree's vertices and slots mean. A layout holds its own copy of the ids, so published
-- trees stay readable while their network is replaced.
CREATE TABLE tdroute.layout (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest text NOT NULL UNIQUE
);

CREATE TABLE tdroute.layout_vertex (
    layout_id integer NOT NULL,
    vertex integer NOT NULL,
    is_terminal boolean NOT NULL, -- the vertex whose label is the node's
    is_turn boolean NOT NULL, -- its arcs are turns inside a junction, not links
    node_id text NOT NULL,
    slot_vertices integer[] NOT NULL,
    slot_links text[] NOT NULL,
    slot_nodes text[] NOT NULL,
    -- Where a node has several vertices. Format 2 has the first two, and trees towards a root the others.
    slot_owners integer[],
    slot_sources integer[],
    slot_ends integer[],
    slot_restarts integer[],
    PRIMARY KEY (layout_id, vertex)
);
CREATE UNIQUE INDEX layout_vertex_node ON tdroute.layout_vertex (node_id, layout_id) WHERE is_terminal;

-- A run outlives its tree set until the next clean-up, which also removes its chunks.
CREATE TABLE tdroute.run (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    tree_set_id integer REFERENCES tdroute.tree_set ON DELETE SET NULL,
    direction text NOT NULL,
    as_of timestamptz NOT NULL,
    root_time timestamptz NOT NULL, -- when trees leave the root or, backwards, reach it
    step_seconds integer NOT NULL, -- layer n reaches the root n steps later
    horizon_seconds integer NOT NULL,
    started_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    layout_id integer REFERENCES tdroute.layout,
    format_version smallint,
    entry_bytes integer,
    chunk_entries integer,
    root_count integer,
    optimal boolean,
    duration_seconds double precision,
    published_at timestamptz,
    CHECK (published_at IS NULL
        OR num_nulls(layout_id, format_version, entry_bytes, chunk_entries, root_count, optimal) = 0)
);
ALTER TABLE tdroute.tree_set ADD FOREIGN KEY (run_id) REFERENCES tdroute.run;

-- A chunk fills one page and is never compressed or moved out of line, so reading an entry touches
-- one page. Writers lock their run's row once, in place of a foreign key check per chunk.
CREATE TABLE tdroute.tree_chunk (
    run_id bigint NOT NULL,
    layer integer NOT NULL,
    chunk integer NOT NULL,
    root text NOT NULL,
    entries bytea NOT NULL,
    PRIMARY KEY (run_id, root, layer, chunk)
) WITH (vacuum_truncate = false);
ALTER TABLE tdroute.tree_chunk ALTER entries SET STORAGE PLAIN, ALTER root SET STORAGE PLAIN;
-- A cycle's own VACUUM is skipped while autovacuum has the table. With its usual pauses, that lasts many cycles.
ALTER TABLE tdroute.tree_chunk SET (autovacuum_vacuum_cost_delay = 0);

CREATE FUNCTION tdroute._entry_seconds(entries bytea, at integer) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN get_byte(entries, at) < 255 THEN (get_byte(entries, at) * 16777216::bigint
    + (get_byte(entries, at + 1) << 16) + (get_byte(entries, at + 2) << 8) + get_byte(entries, at + 3))
    / 1000::double precision END;

CREATE FUNCTION tdroute._entry_slot(entries bytea, at integer, entry_bytes integer) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN entry_bytes = 5 THEN get_byte(entries, at + 4)
    ELSE (get_byte(entries, at + 4) << 16) + (get_byte(entries, at + 5) << 8) + get_byte(entries, at + 6) END;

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

CREATE FUNCTION tdroute._run(network_name text, set_name text, guidance boolean DEFAULT false)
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

CREATE FUNCTION tdroute._vertex(run tdroute.run, node text) RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
    result integer;
BEGIN
    SELECT v.vertex INTO result FROM tdroute.layout_vertex v
    WHERE v.layout_id + 0 = run.layout_id AND v.node_id = node AND v.is_terminal;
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
