ALTER TABLE tdroute.network ADD driving_side text CHECK (driving_side IN ('left', 'right'));

-- A link with parts is driven by those. Each takes a share of its costs, and has none of its own.
ALTER TABLE tdroute.link ADD ends_only boolean, ADD tunnel boolean, ADD roundabout boolean, ADD part_of text,
    ADD share double precision, ADD CHECK ((part_of IS NULL) = (share IS NULL));
CREATE INDEX link_part_of ON tdroute.link (part_of, network_id) WHERE part_of IS NOT NULL;

-- Hours hold from each odd-numbered change up to the next. Changes are wall-clock minutes since 1970, or since
-- Thursday 00:00 if the hours are weekly.
CREATE TABLE tdroute.schedule (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    hours text NOT NULL,
    is_weekly boolean NOT NULL,
    changes integer[] NOT NULL,
    PRIMARY KEY (network_id, hours)
);

-- A rule bears on a vehicle that enters the last of the links after the others, in its hours or always.
CREATE TABLE tdroute.link_rule (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    position integer NOT NULL,
    links text[] NOT NULL,
    effect text NOT NULL CHECK (effect IN ('forbidden', 'ends only', 'slowed')),
    travel_time tdroute.seconds,
    hours text,
    PRIMARY KEY (network_id, position),
    FOREIGN KEY (network_id, hours) REFERENCES tdroute.schedule ON DELETE CASCADE,
    CHECK ((effect = 'slowed') = (travel_time IS NOT NULL))
);
CREATE INDEX link_rule_link ON tdroute.link_rule ((links[1]), network_id);

ALTER TABLE tdroute.link_incident ADD hours text,
    ADD FOREIGN KEY (network_id, hours) REFERENCES tdroute.schedule ON DELETE CASCADE;

-- Where a node has several vertices. Format 2 has the first two, and trees towards a root the others.
ALTER TABLE tdroute.layout_vertex ADD slot_owners integer[], ADD slot_sources integer[], ADD slot_ends integer[],
    ADD slot_restarts integer[];

CREATE OR REPLACE VIEW tdroute.network_link AS
SELECT n.name AS network, l.link_id, l.from_node, l.to_node, l.travel_time::double precision, l.length_m, l.name,
    l.road_class, l.geometry, l.ends_only IS TRUE AS ends_only, l.part_of
FROM tdroute.link l JOIN tdroute.network n ON n.id = l.network_id;

CREATE OR REPLACE VIEW tdroute.incident AS
SELECT i.id, n.name AS network, i.link_id, i.starts_at, i.ends_at, i.travel_time::double precision, i.note,
    i.hours AS repeat
FROM tdroute.link_incident i JOIN tdroute.network n ON n.id = i.network_id;

CREATE FUNCTION tdroute._is_on(network tdroute.network, hours text, at timestamptz) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
    minute integer := floor(extract(epoch FROM tdroute._wall_clock(network.timezone, at)) / 60);
BEGIN
    RETURN (SELECT width_bucket(CASE WHEN s.is_weekly THEN (minute % 10080 + 10080) % 10080 ELSE minute END,
                s.changes) % 2 = 1
            FROM tdroute.schedule s WHERE s.network_id = network.id AND s.hours = _is_on.hours);
END $$;

-- The least travel time that incidents and rules impose. A rule's slowdown is an estimate, which data replaces.
CREATE FUNCTION tdroute._least_cost(network tdroute.network, link tdroute.link, at timestamptz, is_live boolean)
RETURNS double precision LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN greatest(
        (SELECT max(coalesce(i.travel_time, 'infinity'::double precision)) FROM tdroute.link_incident i
         WHERE i.network_id = network.id AND i.link_id = link.link_id
            AND i.starts_at <= at AND at < coalesce(i.ends_at, 'infinity')
            AND (i.hours IS NULL OR tdroute._is_on(network, i.hours, at))),
        (SELECT max(coalesce(r.travel_time, 'infinity'::double precision)) FROM tdroute.link_rule r
         WHERE r.network_id = network.id AND r.links[1] = link.link_id AND cardinality(r.links) = 1
            AND (r.effect = 'forbidden' OR r.effect = 'slowed' AND NOT is_live
                AND NOT EXISTS (SELECT FROM tdroute.typical_cost c
                                WHERE c.network_id = network.id AND c.link_id = link.link_id)
                AND NOT EXISTS (SELECT FROM tdroute.dated_cost c
                                WHERE c.network_id = network.id AND c.link_id = link.link_id))
            AND tdroute._is_on(network, r.hours, at)));
END $$;

CREATE OR REPLACE FUNCTION tdroute.link_cost(network text, link text, at timestamptz DEFAULT now(), as_of timestamptz
    DEFAULT NULL)
RETURNS double precision LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    settings tdroute.network := tdroute._network(network);
    named tdroute.link := tdroute._link(settings, link);
    road tdroute.link := tdroute._link(settings, coalesce(named.part_of, link));
    step bigint := settings.slice_seconds;
    position_at double precision := date_part('epoch', at) / step;
    fade CONSTANT double precision := 5400;
    lead_fade CONSTANT double precision := 1800;
    lead double precision;
    doubt double precision;
    observed double precision;
    measured double precision;
    last_observed double precision;
    expected double precision := 0;
    residual double precision := 0;
    boundary bigint;
    below double precision;
    cost double precision;
    later_below double precision;
    later_cost double precision;
BEGIN
    IF at IS NULL THEN
        RETURN NULL;
    END IF;
    as_of := coalesce(as_of, least(at, statement_timestamp()));
    FOR observed, measured IN
        SELECT date_part('epoch', h.observed_at), h.travel_time FROM tdroute.measurement_history h
        WHERE h.network_id = settings.id AND h.link_id = road.link_id AND h.observed_at <= as_of
            AND h.observed_at >= to_timestamp(floor((date_part('epoch', as_of) - fade) / 300) * 300)
        ORDER BY h.observed_at, h.travel_time
    LOOP
        boundary := floor(observed / step);
        below := tdroute._base_cost(road, boundary * step);
        expected := below + (tdroute._base_cost(road, (boundary + 1) * step) - below) * (observed / step - boundary);
        residual := settings.alpha * (measured - expected) + (1 - settings.alpha) * residual;
        last_observed := observed;
    END LOOP;
    SELECT c.lead_weight * (measured - expected - residual), 1 - c.average_weight INTO lead, doubt
    FROM tdroute.typical_cost c WHERE c.network_id = settings.id AND c.link_id = road.link_id;
    residual := residual * (1 - coalesce(doubt, 0) / (1 + (residual / (0.3 * (expected + 1))) ^ 2));
    boundary := greatest(floor(position_at), floor((last_observed + fade) / step)) + 1;
    WHILE boundary >= floor(position_at) LOOP
        later_below := below;
        later_cost := cost;
        below := tdroute._base_cost(road, boundary * step);
        cost := greatest(0, below + residual * least((below + 1) / (expected + 1), 2)
            * least(greatest(1 - (boundary * step - last_observed) / fade, 0), 1) ^ 2
            + coalesce(lead, 0) * least(greatest(1 - (boundary * step - last_observed) / lead_fade, 0), 1) ^ 2);
        cost := least(cost, later_cost + greatest(step, below - later_below));
        boundary := boundary - 1;
    END LOOP;
    cost := greatest(cost + (later_cost - cost) * (position_at - floor(position_at)),
        tdroute._least_cost(settings, road, at, is_live => last_observed IS NOT NULL));
    RETURN round(1000 * coalesce(named.share, 1) * cost) / 1000;
END $$;

CREATE OR REPLACE FUNCTION tdroute._add_measurement() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target integer;
    road text;
    seconds double precision;
    problem text;
BEGIN
    -- A restore without privileges lets anyone attach this function to a view of their own.
    IF TG_RELID <> 'tdroute.measurement'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'measurements are added through tdroute.measurement only';
    END IF;
    -- A part of a link stands for the whole.
    SELECT n.id, coalesce(l.part_of, l.link_id), NEW.travel_time / coalesce(l.share, 1) INTO target, road, seconds
    FROM tdroute.network n LEFT JOIN tdroute.link l ON l.network_id = n.id AND l.link_id = NEW.link_id
    WHERE n.name = NEW.network;
    IF NOT FOUND THEN
        PERFORM tdroute._network(NEW.network);
    END IF;
    problem := CASE
        WHEN road IS NULL THEN 'unknown link'
        WHEN (NEW.observed_at >= '1900-01-01Z' AND NEW.observed_at < '2200-01-01Z') IS NOT TRUE THEN 'unreadable time'
        WHEN NEW.travel_time IS NULL OR NEW.travel_time IN ('NaN', 'Infinity', '-Infinity') THEN 'not a number'
        WHEN NEW.travel_time = 0 THEN 'zero'
        WHEN NEW.travel_time < 0 THEN 'negative'
        WHEN seconds > 1e9 THEN 'too large'
    END;
    IF problem IS NOT NULL THEN
        INSERT INTO tdroute.rejected_measurement (network_id, cause, link_id, observed_at, travel_time)
        VALUES (target, problem, NEW.link_id, NEW.observed_at, NEW.travel_time);
        RAISE WARNING 'unusable measurement of link %: %', quote_nullable(NEW.link_id), problem
            USING HINT = 'tdroute.unusable_measurement lists such rows';
        RETURN NULL;
    END IF;
    INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time)
    VALUES (target, road, NEW.observed_at, seconds) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    PERFORM tdroute._note_change(target, 'measurements', NEW.observed_at);
    RETURN NEW;
END $$;

CREATE OR REPLACE FUNCTION tdroute.add_incident(network text, link text, starts_at timestamptz DEFAULT NULL,
    ends_at timestamptz DEFAULT NULL, travel_time double precision DEFAULT NULL, note text DEFAULT NULL)
RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target tdroute.link;
    result bigint;
BEGIN
    PERFORM tdroute._hold_links((tdroute._network(network)).id);
    target := tdroute._link(tdroute._network(network), link);
    starts_at := coalesce(starts_at, date_trunc('second', now()));
    IF ends_at <= starts_at THEN
        RAISE invalid_parameter_value USING MESSAGE = 'an incident must end after it starts',
            HINT = 'give the end a date if it is on another day';
    ELSIF NOT (travel_time > 0 AND travel_time <= 1e9) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('a slowdown cannot take %s seconds', travel_time),
            HINT = 'give a positive travel time, or none to close the link';
    END IF;
    INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, travel_time, note)
    VALUES (target.network_id, coalesce(target.part_of, link), starts_at, nullif(ends_at, 'infinity'),
        travel_time / coalesce(target.share, 1), note)
    RETURNING id INTO result;
    PERFORM tdroute._note_change(target.network_id, 'incidents');
    RETURN result;
END $$;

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

CREATE OR REPLACE FUNCTION tdroute.path(network text, origin text, destination text, tree_set text DEFAULT 'default')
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
            SELECT * FROM tdroute.link l WHERE l.network_id = settings.id AND l.part_of = named ORDER BY l.position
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

CREATE OR REPLACE FUNCTION tdroute.next_link_after(network text, link text, destination text,
    at timestamptz DEFAULT now(), tree_set text DEFAULT 'default')
RETURNS text LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN tdroute.next_link_along(network, ARRAY[link], destination, at, tree_set);
END $$;
