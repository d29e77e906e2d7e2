-- Providers' segments, and how their readings reach the links.

CREATE TABLE tdroute.segment (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    segment_id text NOT NULL,
    geometry text NOT NULL,
    length_m double precision,
    name text,
    direction text,
    PRIMARY KEY (network_id, segment_id)
);

-- Where a segment lies on a link, and that stretch's share of the segment's time. A pair of OSM nodes has only pieces.
CREATE TABLE tdroute.segment_piece (
    network_id integer NOT NULL,
    segment_id text NOT NULL,
    number integer NOT NULL,
    link_id text NOT NULL,
    start_fraction double precision NOT NULL,
    end_fraction double precision NOT NULL,
    metres double precision NOT NULL,
    free_flow double precision NOT NULL,
    share double precision NOT NULL,
    PRIMARY KEY (segment_id, network_id, number),
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE
);
CREATE INDEX segment_piece_link ON tdroute.segment_piece (link_id, network_id);

-- An infinite time closes the segment.
CREATE TABLE tdroute.segment_reading (
    observed_at timestamptz NOT NULL,
    travel_time double precision NOT NULL,
    network_id integer NOT NULL,
    is_stated boolean NOT NULL,
    segment_id text NOT NULL,
    PRIMARY KEY (segment_id, network_id, observed_at)
);
CREATE INDEX segment_reading_time ON tdroute.segment_reading USING brin (observed_at);

CREATE VIEW tdroute.network_segment AS
SELECT n.name AS network, s.segment_id, p.number + 1 AS seq, p.link_id, p.start_fraction, p.end_fraction
FROM tdroute.segment s JOIN tdroute.network n ON n.id = s.network_id
LEFT JOIN LATERAL (
    SELECT * FROM tdroute.segment_piece p WHERE (p.segment_id, p.network_id) = (s.segment_id, s.network_id) OFFSET 0
) p ON true;
COMMENT ON VIEW tdroute.network_segment IS 'The links that each segment lies on. One that does not fit has no link.';

CREATE VIEW tdroute.segment_measurement AS
SELECT n.name AS network, r.segment_id, r.observed_at, nullif(r.travel_time, 'infinity') AS travel_time
FROM tdroute.segment_reading r JOIN tdroute.network n ON n.id = r.network_id;
COMMENT ON VIEW tdroute.segment_measurement IS 'What was measured by the ids of segments. NULL means closed.';

-- Of two readings of one instant, a stated one replaces the other. Else the slower stays, whichever came first.
CREATE FUNCTION tdroute._add_readings(network integer, segments text[], instants double precision[],
    seconds double precision[], stated boolean)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- Two feeds may name different segments of one link, and each must see the other's.
    PERFORM tdroute._hold_links(network);
    PERFORM pg_advisory_xact_lock(hashtext('tdroute segments'), network);
    INSERT INTO tdroute.segment_reading AS r (network_id, segment_id, observed_at, travel_time, is_stated)
    SELECT network, id, to_timestamp(at), max(time), stated FROM unnest(segments, instants, seconds) given (id, at,
        time)
    GROUP BY 2, 3 ORDER BY 2, 3
    ON CONFLICT (segment_id, network_id, observed_at) DO UPDATE
        SET travel_time = excluded.travel_time, is_stated = stated
    WHERE excluded.travel_time > r.travel_time OR stated AND excluded.travel_time <> r.travel_time;
END $$;

-- A closure lasts until the segment's next speed, or for 90 minutes after it was last stated.
CREATE FUNCTION tdroute._follow_closures(network integer, segments text[], since timestamptz) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    life CONSTANT interval := '90 minutes';
    mark CONSTANT text := 'closed by a speed file';
    changed bigint;
BEGIN
    WITH held AS (
        SELECT i.* FROM (SELECT DISTINCT unnest(segments)) s (id), LATERAL (
            SELECT * FROM tdroute.link_incident i WHERE i.segment_id = s.id AND i.ends_at >= since
                AND i.network_id + 0 = network AND i.record_id IS NULL OFFSET 0) i
    ), readings AS (
        SELECT r.segment_id, r.observed_at, r.travel_time = 'infinity' AS is_closed,
            least(lead(r.observed_at) OVER in_order, r.observed_at + life) AS ends_at,
            (lag(r.travel_time) OVER in_order = 'infinity' AND lag(r.observed_at) OVER in_order + life >= r.observed_at)
                IS NOT TRUE AS is_first
        FROM unnest(segments) s (id), LATERAL (
            SELECT * FROM tdroute.segment_reading r WHERE r.segment_id = s.id AND r.network_id = network
                AND r.observed_at >= (SELECT least(min(starts_at), since - life) FROM held) OFFSET 0) r
        WINDOW in_order AS (PARTITION BY r.segment_id ORDER BY r.observed_at)
    ), wanted AS (
        SELECT c.*, p.link_id, p.start_fraction, p.end_fraction FROM (
            SELECT segment_id, min(observed_at) AS starts_at, max(ends_at) AS ends_at FROM (
                SELECT *, count(*) FILTER (WHERE is_first) OVER (PARTITION BY segment_id ORDER BY observed_at) AS run
                FROM readings WHERE is_closed) numbered
            GROUP BY segment_id, run HAVING max(ends_at) >= since) c,
            LATERAL (SELECT * FROM tdroute.segment_piece WHERE segment_id = c.segment_id AND network_id = network
                     OFFSET 0) p
    ), paired AS (
        SELECT h.id, h.ends_at AS ended_at, w.* FROM held h FULL JOIN wanted w
            ON (h.segment_id, h.link_id, h.starts_at) = (w.segment_id, w.link_id, w.starts_at)
        WHERE h.ends_at IS DISTINCT FROM w.ends_at
    ), removed AS (
        DELETE FROM tdroute.link_incident WHERE id = ANY (ARRAY(SELECT id FROM paired WHERE ends_at IS NULL))
    ), moved AS (
        UPDATE tdroute.link_incident i SET ends_at = p.ends_at FROM paired p WHERE p.id = i.id AND p.ends_at IS NOT NULL
    ), added AS (
        INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, note, segment_id, start_fraction,
            end_fraction)
        SELECT network, link_id, starts_at, ends_at, mark, segment_id, start_fraction, end_fraction FROM paired
            WHERE id IS NULL
    ), reopened AS (
        -- The first release did not keep which segment had closed a link.
        UPDATE tdroute.link_incident i SET ends_at = since
        WHERE i.segment_id IS NULL AND i.ends_at > since AND i.network_id + 0 = network AND i.note = mark
            AND i.starts_at < since AND segments && ARRAY(
                SELECT p.segment_id FROM tdroute.segment_piece p WHERE p.link_id = i.link_id AND p.network_id = network)
        RETURNING id
    ) SELECT (SELECT count(*) FROM paired) + (SELECT count(*) FROM reopened) INTO changed;
    IF changed > 0 THEN
        PERFORM tdroute._note_change(network, 'incidents');
    END IF;
END $$;

-- Whenever one of a link's segments is read, the link gets a time from the latest reading of each, if that is under
-- 90 minutes old. The rest of it runs at free flow. Only such rows of the history have an `is_stated`.
CREATE FUNCTION tdroute._follow_segments(network integer, segments text[], since timestamptz, until timestamptz,
    OUT total bigint, OUT new bigint)
-- A plan made for a network that the statistics lack expects no rows, and may read them all for each link.
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    life CONSTANT interval := '90 minutes';
    road record;
    counts record;
    is_changed boolean := false;
BEGIN
    total := 0;
    new := 0;
    FOR road IN
        SELECT l.link_id, l.travel_time FROM (
            SELECT DISTINCT p.link_id FROM unnest(segments) s (id), LATERAL (
                SELECT link_id FROM tdroute.segment_piece WHERE segment_id = s.id AND network_id = network OFFSET 0) p
        ) touched, LATERAL (SELECT * FROM tdroute.link WHERE network_id = network
            AND link_id = touched.link_id OFFSET 0) l
    LOOP
        WITH pieces AS (
            SELECT * FROM tdroute.segment_piece p WHERE p.link_id = road.link_id AND p.network_id = network
        ), moments AS (
            SELECT r.observed_at, bool_or(r.is_stated) AS is_stated FROM pieces p, LATERAL (
                SELECT * FROM tdroute.segment_reading WHERE segment_id = p.segment_id AND network_id = network
                    AND observed_at BETWEEN since AND until + life AND travel_time < 'infinity' OFFSET 0) r
            GROUP BY 1
        ), wanted AS (
            SELECT m.observed_at, m.is_stated, least(greatest(round((road.travel_time
                + sum(p.share * r.travel_time - p.free_flow) / greatest(sum(p.end_fraction - p.start_fraction), 1)
                )::numeric, 3), 0.001), 1e9)::double precision AS seconds
            FROM moments m, pieces p, LATERAL (
                SELECT travel_time FROM tdroute.segment_reading WHERE segment_id = p.segment_id AND network_id = network
                    AND observed_at <= m.observed_at AND observed_at > m.observed_at - life
                ORDER BY observed_at DESC LIMIT 1) r
            WHERE r.travel_time < 'infinity' GROUP BY 1, 2
        ), removed AS (
            SELECT count(tdroute._forget_measurement(network, h.observed_at, h.place)) AS rows
            FROM tdroute._link_history(network, road.link_id, since, until + life) h
            WHERE h.is_stated IS NOT NULL
                AND (h.observed_at, h.travel_time) NOT IN (SELECT observed_at, seconds FROM wanted)
        ), added AS (
            INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time, is_stated)
            SELECT network, road.link_id, observed_at, seconds, is_stated FROM wanted ON CONFLICT DO NOTHING
            RETURNING observed_at
        )
        SELECT (SELECT count(*) FROM wanted WHERE observed_at <= until) AS given,
            (SELECT count(*) FROM added WHERE observed_at <= until) AS stored,
            (SELECT rows FROM removed) + (SELECT count(*) FROM added) > 0 AS differs INTO counts;
        total := total + counts.given;
        new := new + counts.stored;
        is_changed := is_changed OR counts.differs;
    END LOOP;
    IF is_changed THEN
        PERFORM tdroute._note_change(network, 'measurements', since);
    END IF;
    PERFORM tdroute._follow_closures(network, segments, since);
END $$;
