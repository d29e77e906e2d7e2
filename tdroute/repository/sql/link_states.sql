-- The state of the roads, as the last cycle found it.

CREATE TABLE tdroute.state_run (
    network_id integer PRIMARY KEY REFERENCES tdroute.network ON DELETE CASCADE,
    as_of timestamptz NOT NULL
);

-- Chunk n has 9 bytes for each of the links at positions 200 n to 200 n + 199: the milliseconds now, the typical ones,
-- and a byte with its source, plus 4 if it is closed and 8 if it is unusual. A chunk at free flow is left out.
CREATE TABLE tdroute.state_chunk (
    network_id integer NOT NULL REFERENCES tdroute.state_run ON DELETE CASCADE,
    number integer NOT NULL,
    entries bytea NOT NULL,
    PRIMARY KEY (number, network_id)
);

CREATE TABLE tdroute.unusual_link (
    network_id integer NOT NULL REFERENCES tdroute.state_run ON DELETE CASCADE,
    link_id text NOT NULL,
    since timestamptz NOT NULL,
    PRIMARY KEY (link_id, network_id)
);

CREATE FUNCTION tdroute._seconds_in(entries bytea, place integer) RETURNS double precision LANGUAGE sql IMMUTABLE
RETURN (get_byte(entries, place) * 16777216 + get_byte(entries, place + 1) * 65536 + get_byte(entries, place + 2) * 256
    + get_byte(entries, place + 3)) / 1000::double precision;

CREATE VIEW tdroute.link_state AS
SELECT n.name AS network, l.link_id, r.as_of, CASE WHEN s.flags & 4 = 0 THEN s.travel_time END AS travel_time,
    s.typical_time, l.travel_time::double precision AS free_flow_time,
    CASE WHEN s.flags & 4 > 0 THEN 0 ELSE 3.6 * l.length_m / nullif(s.travel_time, 0) END AS speed_kmh,
    s.flags & 4 > 0 AS closed,
    s.flags & 8 > 0 AS unusual,
    ('{free flow,inferred,measured,imported}'::text[])[s.flags % 4 + 1] AS source,
    coalesce(l.geometry, (
        SELECT 'LINESTRING(' || a.lon || ' ' || a.lat || ',' || b.lon || ' ' || b.lat || ')'
        FROM (SELECT * FROM tdroute.node WHERE (network_id, node_id) = (l.network_id, l.from_node) OFFSET 0) a,
            (SELECT * FROM tdroute.node WHERE (network_id, node_id) = (l.network_id, l.to_node) OFFSET 0) b
    )) AS geometry
FROM tdroute.network n JOIN tdroute.state_run r ON r.network_id = n.id JOIN tdroute.link l ON l.network_id = n.id,
    LATERAL (SELECT coalesce(tdroute._seconds_in(c.entries, place), l.travel_time),
            coalesce(tdroute._seconds_in(c.entries, place + 4), l.travel_time),
            coalesce(get_byte(c.entries, place + 8), 0)
        FROM (SELECT (SELECT entries FROM tdroute.state_chunk WHERE number = l.position / 200 AND network_id = n.id),
            l.position % 200 * 9 OFFSET 0) c (entries, place)
    ) s (travel_time, typical_time, flags);
COMMENT ON VIEW tdroute.link_state IS 'Each link''s seconds at the last cycle. travel_time is NULL while it is closed.';
