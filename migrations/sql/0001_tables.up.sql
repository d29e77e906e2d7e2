CREATE DOMAIN tdroute.seconds AS double precision CHECK (VALUE BETWEEN 0 AND 1e9);

CREATE TABLE tdroute.network (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE CHECK (name <> ''),
    timezone text NOT NULL,
    waiting text NOT NULL CHECK (waiting IN ('allowed', 'forbidden')),
    slice_seconds integer NOT NULL CHECK (slice_seconds > 0 AND 900 % slice_seconds = 0),
    alpha double precision NOT NULL CHECK (alpha > 0 AND alpha <= 1),
    scheduled boolean NOT NULL,
    retention_days integer CHECK (retention_days > 0),
    learned_at timestamptz
);

-- `position` is the order of import. It makes graphs, and so ties between paths, repeatable.
CREATE TABLE tdroute.node (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    node_id text NOT NULL CHECK (octet_length(node_id) BETWEEN 1 AND 250),
    position integer NOT NULL,
    lon double precision CHECK (lon BETWEEN -180 AND 180),
    lat double precision CHECK (lat BETWEEN -90 AND 90),
    zone boolean NOT NULL,
    through boolean NOT NULL,
    PRIMARY KEY (network_id, node_id),
    CHECK ((lon IS NULL) = (lat IS NULL))
);

CREATE TABLE tdroute.link (
    network_id integer NOT NULL,
    link_id text NOT NULL CHECK (octet_length(link_id) BETWEEN 1 AND 250),
    position integer NOT NULL,
    from_node text NOT NULL,
    to_node text NOT NULL,
    travel_time tdroute.seconds NOT NULL,
    length_m double precision CHECK (length_m BETWEEN 0 AND 1e13),
    name text,
    road_class text,
    geometry text,
    osm_nodes bigint[],
    PRIMARY KEY (network_id, link_id),
    FOREIGN KEY (network_id, from_node) REFERENCES tdroute.node ON DELETE CASCADE,
    FOREIGN KEY (network_id, to_node) REFERENCES tdroute.node ON DELETE CASCADE
);
-- The node comes first so that stale statistics cannot make a lookup by link_id choose these.
CREATE INDEX link_from_node ON tdroute.link (from_node, network_id);
CREATE INDEX link_to_node ON tdroute.link (to_node, network_id);

CREATE TABLE tdroute.turn (
    network_id integer NOT NULL,
    from_link text NOT NULL,
    to_link text NOT NULL,
    penalty tdroute.seconds, -- NULL: forbidden
    PRIMARY KEY (network_id, from_link, to_link),
    FOREIGN KEY (network_id, from_link) REFERENCES tdroute.link ON DELETE CASCADE,
    FOREIGN KEY (network_id, to_link) REFERENCES tdroute.link ON DELETE CASCADE
);
CREATE INDEX turn_to_link ON tdroute.turn (to_link, network_id);

-- A link's repeating costs, at wall-clock seconds since midnight or since Monday 00:00. The first and
-- last points repeat the neighbouring periods' nearest ones, so that no lookup has to wrap around.
CREATE TABLE tdroute.typical_cost (
    network_id integer NOT NULL,
    link_id text NOT NULL,
    learned boolean NOT NULL,
    period_seconds integer NOT NULL CHECK (period_seconds IN (86400, 604800)),
    seconds integer[] NOT NULL,
    travel_times real[] NOT NULL CHECK (0 <= ALL (travel_times) AND 1e9 >= ALL (travel_times)),
    lead_weight double precision NOT NULL DEFAULT 0 CHECK (lead_weight BETWEEN 0 AND 1),
    average_weight double precision NOT NULL DEFAULT 1 CHECK (average_weight BETWEEN 0 AND 1),
    PRIMARY KEY (network_id, link_id),
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK (cardinality(seconds) = cardinality(travel_times)),
    CHECK (seconds[1] < 0 AND seconds[cardinality(seconds)] >= period_seconds)
);
ALTER TABLE tdroute.typical_cost ALTER seconds SET STORAGE EXTERNAL, ALTER travel_times SET STORAGE EXTERNAL;

-- A dated forecast, at seconds since starts_at. Where two overlap, the higher id holds.
CREATE TABLE tdroute.dated_cost (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    network_id integer NOT NULL,
    link_id text NOT NULL,
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL,
    seconds integer[] NOT NULL,
    travel_times real[] NOT NULL CHECK (0 <= ALL (travel_times) AND 1e9 >= ALL (travel_times)),
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK (cardinality(seconds) = cardinality(travel_times) AND seconds[1] = 0 AND starts_at <= ends_at)
);
CREATE INDEX dated_cost_window ON tdroute.dated_cost (network_id, ends_at);
CREATE INDEX dated_cost_link ON tdroute.dated_cost (link_id, network_id, ends_at);

-- An element per outcome, ordered by the second of the day from which it holds. Imported outcomes
-- are travel times; learned ones are factors on the forecast.
CREATE TABLE tdroute.distribution (
    network_id integer NOT NULL,
    link_id text NOT NULL,
    learned boolean NOT NULL,
    seconds integer[] NOT NULL,
    outcomes real[] NOT NULL CHECK (0 <= ALL (outcomes) AND 1e9 >= ALL (outcomes)),
    probabilities double precision[] NOT NULL CHECK (0 < ALL (probabilities) AND 1 >= ALL (probabilities)),
    PRIMARY KEY (network_id, link_id),
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK (cardinality(seconds) = cardinality(outcomes) AND cardinality(seconds) = cardinality(probabilities))
);

-- The whole row is the key: a repeat changes nothing, and no order of arrival changes the result.
-- There is no foreign key, which would halve the load rate and lose history when links are replaced.
CREATE TABLE tdroute.measurement_history (
    observed_at timestamptz NOT NULL CHECK (isfinite(observed_at)),
    travel_time double precision NOT NULL CHECK (travel_time > 0 AND travel_time <= 1e9),
    network_id integer NOT NULL,
    link_id text NOT NULL,
    PRIMARY KEY (link_id, network_id, observed_at, travel_time)
) PARTITION BY RANGE (observed_at);
CREATE INDEX measurement_history_time ON tdroute.measurement_history (network_id, observed_at);
CREATE TABLE tdroute.measurement_history_default PARTITION OF tdroute.measurement_history DEFAULT;

CREATE TABLE tdroute.rejected_measurement (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    received_at timestamptz NOT NULL DEFAULT now(),
    cause text NOT NULL,
    link_id text,
    observed_at timestamptz,
    travel_time double precision
);
CREATE INDEX rejected_measurement_received ON tdroute.rejected_measurement (network_id, received_at);

CREATE TABLE tdroute.link_incident (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    network_id integer NOT NULL,
    link_id text NOT NULL,
    starts_at timestamptz NOT NULL CHECK (isfinite(starts_at)),
    ends_at timestamptz CHECK (isfinite(ends_at)),
    travel_time tdroute.seconds, -- NULL: closed
    note text,
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK (ends_at > starts_at)
);
CREATE INDEX link_incident_link ON tdroute.link_incident (network_id, link_id);

CREATE TABLE tdroute.subnetwork (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    name text NOT NULL CHECK (name <> ''),
    nodes text[],
    links text[],
    bbox double precision[] CHECK (cardinality(bbox) = 4),
    road_classes text[],
    PRIMARY KEY (network_id, name),
    CHECK (num_nonnulls(nodes, links, bbox, road_classes) > 0)
);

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

-- Each writing transaction leaves a row, and a cache asks for those that its last snapshot could not
-- see. Unlike a counter this blocks no writer, and unlike a sequence it survives out-of-order commits.
CREATE TABLE tdroute.change (
    network_id integer NOT NULL,
    xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    kind text NOT NULL CHECK (kind IN ('structure', 'costs', 'incidents', 'measurements')),
    earliest timestamptz NOT NULL,
    seen_at timestamptz,
    PRIMARY KEY (network_id, xid, kind)
);

CREATE TABLE tdroute.scheduler_lease (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    holder text NOT NULL,
    expires_at timestamptz NOT NULL,
    interval_seconds double precision NOT NULL CHECK (interval_seconds > 0)
);

CREATE FUNCTION tdroute._note_change(changed_network integer, what text, since timestamptz DEFAULT '-infinity')
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO tdroute.change AS c (network_id, kind, earliest) VALUES (changed_network, what, since)
    ON CONFLICT (network_id, xid, kind) DO UPDATE SET earliest = since WHERE since < c.earliest;
END $$;

CREATE FUNCTION tdroute._changes(network_name text, since pg_snapshot,
    OUT network_id integer, OUT snapshot text, OUT kinds text[], OUT earliest double precision)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    SELECT n.id, pg_current_snapshot()::text, c.kinds, c.earliest INTO network_id, snapshot, kinds, earliest
    FROM tdroute.network n, LATERAL (
        SELECT array_agg(DISTINCT c.kind) AS kinds,
            date_part('epoch', min(c.earliest) FILTER (WHERE c.kind = 'measurements')) AS earliest
        FROM tdroute.change c
        -- The upper bound hides rows restored from a server whose transaction ids ran higher.
        WHERE c.network_id = n.id AND c.xid >= pg_snapshot_xmin(since)
            AND c.xid < pg_snapshot_xmax(pg_current_snapshot()) AND NOT pg_visible_in_snapshot(c.xid, since)
    ) c
    WHERE n.name = network_name;
END $$;
