-- Nodes, links, turns and rules.

-- `position` is the order of import. It makes graphs, and so ties between paths, repeatable.
CREATE TABLE tdroute.node (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    node_id text NOT NULL CHECK (octet_length(node_id) BETWEEN 1 AND 250),
    position integer NOT NULL,
    lon double precision CHECK (lon BETWEEN -180 AND 180),
    lat double precision CHECK (lat BETWEEN -90 AND 90),
    zone boolean NOT NULL,
    through boolean NOT NULL,
    -- How much farther away a node counts than it is: some way for one outside the connected part, and infinitely far for
    -- one without links.
    handicap_m real,
    PRIMARY KEY (network_id, node_id),
    CHECK ((lon IS NULL) = (lat IS NULL))
);
CREATE INDEX node_latitude ON tdroute.node (lat, network_id) WHERE lat IS NOT NULL;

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
    -- A link with parts is driven by those. Each takes a share of its costs, and has none of its own.
    ends_only boolean,
    tunnel boolean,
    roundabout boolean,
    part_of text,
    share double precision,
    lanes smallint CHECK (lanes > 0),
    capacity_vph double precision CHECK (capacity_vph > 0),
    unpaved boolean,
    signs text,
    PRIMARY KEY (network_id, link_id),
    FOREIGN KEY (network_id, from_node) REFERENCES tdroute.node ON DELETE CASCADE,
    FOREIGN KEY (network_id, to_node) REFERENCES tdroute.node ON DELETE CASCADE,
    CHECK ((part_of IS NULL) = (share IS NULL))
);
-- The node comes first so that stale statistics cannot make a lookup by link_id choose these.
CREATE INDEX link_from_node ON tdroute.link (from_node, network_id);
CREATE INDEX link_to_node ON tdroute.link (to_node, network_id);
CREATE INDEX link_part_of ON tdroute.link (part_of, network_id) WHERE part_of IS NOT NULL;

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

-- A rule bears on a vehicle that enters the last of the links after the others, in its hours or always.
-- With a condition on `vehicles`, such as 'hgv|bus weight>7.5', it bears on those only.
CREATE TABLE tdroute.link_rule (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    position integer NOT NULL,
    links text[] NOT NULL,
    effect text NOT NULL CHECK (effect IN ('forbidden', 'ends only', 'slowed', 'toll')),
    travel_time tdroute.seconds,
    hours text,
    vehicles text,
    is_for_cars boolean NOT NULL DEFAULT true, -- whether the condition holds for the default profile
    PRIMARY KEY (network_id, position),
    FOREIGN KEY (network_id, hours) REFERENCES tdroute.schedule ON DELETE CASCADE,
    CHECK ((effect = 'slowed') = (travel_time IS NOT NULL))
);
CREATE INDEX link_rule_link ON tdroute.link_rule ((links[1]), network_id);

CREATE TABLE tdroute.profile (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    name text NOT NULL,
    fields text NOT NULL, -- JSON
    PRIMARY KEY (network_id, name)
);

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

CREATE FUNCTION tdroute._link(network tdroute.network, link text) RETURNS tdroute.link LANGUAGE plpgsql STABLE AS $$
DECLARE
    result tdroute.link;
BEGIN
    SELECT * INTO result FROM tdroute.link l WHERE l.network_id = network.id AND l.link_id = _link.link;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown link %L in network %L', link, network.name),
            HINT = 'ids must match exactly';
    END IF;
    RETURN result;
END $$;

-- A replacement of the links takes this lock alone, or it would miss a change to their incidents. A lock
-- on the network's row would make incidents wait for learning too.
CREATE FUNCTION tdroute._hold_links(network_id integer, alone boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF alone THEN
        PERFORM pg_advisory_xact_lock(hashtext('tdroute links'), network_id);
        UPDATE tdroute.network n SET roads_edition = DEFAULT WHERE n.id = network_id;
    ELSE
        PERFORM pg_advisory_xact_lock_shared(hashtext('tdroute links'), network_id);
    END IF;
END $$;

CREATE VIEW tdroute.network_node AS
SELECT n.name AS network, v.node_id, v.lon, v.lat, v.zone, v.through
FROM tdroute.node v JOIN tdroute.network n ON n.id = v.network_id;
COMMENT ON VIEW tdroute.network_node IS 'The nodes of every network, to join trees to.';

CREATE VIEW tdroute.network_link AS
SELECT n.name AS network, l.link_id, l.from_node, l.to_node, l.travel_time::double precision, l.length_m, l.name,
    l.road_class, l.geometry, l.ends_only IS TRUE AS ends_only, l.part_of, l.lanes, l.capacity_vph
FROM tdroute.link l JOIN tdroute.network n ON n.id = l.network_id;
COMMENT ON VIEW tdroute.network_link IS 'The links of every network, with free-flow seconds and WKT geometry.';

CREATE FUNCTION tdroute.nearest_node(network text, lon double precision, lat double precision) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    target integer := (tdroute._network(network)).id;
    reach double precision;
    found_node text;
BEGIN
    IF NOT (abs(lon) <= 180 AND abs(lat) <= 90) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('%s, %s is no longitude and latitude', lon, lat),
            HINT = 'give degrees, the longitude first';
    END IF;
    FOREACH reach IN ARRAY '{100, 600, 2500}'::double precision[] LOOP
        SELECT n.node_id INTO found_node
        FROM tdroute.node n, LATERAL (
            SELECT 2 * 6371008.8 * asin(least(sqrt(sind((n.lat - nearest_node.lat) / 2) ^ 2
                + cosd(n.lat) * cosd(nearest_node.lat) * sind((n.lon - nearest_node.lon) / 2) ^ 2), 1)) AS metres) d
        WHERE n.network_id + 0 = target
            AND n.lat BETWEEN nearest_node.lat - reach / 111000 AND nearest_node.lat + reach / 111000
            AND d.metres <= 2000 AND d.metres + coalesce(n.handicap_m, 0) <= reach
        ORDER BY d.metres + coalesce(n.handicap_m, 0), n.lat, n.position LIMIT 1;
        EXIT WHEN FOUND;
    END LOOP;
    RETURN found_node;
END $$;
COMMENT ON FUNCTION tdroute.nearest_node IS 'The id of the node nearest to a coordinate, or NULL with none in 2 km.';
