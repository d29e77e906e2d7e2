-- A change `is_logged` if all that it did was to add the measurements in this table. They are kept for minutes.
ALTER TABLE tdroute.change ADD is_logged boolean NOT NULL DEFAULT false;
CREATE TABLE tdroute.arrival (
    network_id integer NOT NULL,
    xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    packed bytea NOT NULL
);
CREATE INDEX arrival_xid ON tdroute.arrival (network_id, xid);
ALTER TABLE tdroute.arrival REPLICA IDENTITY FULL, ALTER packed SET STORAGE EXTERNAL;

CREATE OR REPLACE FUNCTION tdroute._note_change(changed_network integer, what text,
    since timestamptz DEFAULT '-infinity')
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO tdroute.change AS c (network_id, kind, earliest) VALUES (changed_network, what, since)
    ON CONFLICT (network_id, xid, kind) DO UPDATE
    SET earliest = least(c.earliest, since - make_interval(secs => c.margin_seconds)),
        margin_seconds = 4 * c.margin_seconds, is_logged = false
    WHERE since < c.earliest OR c.is_logged;
END $$;

-- Past 20,000 rows in a transaction, reading the history again is as quick as the log.
CREATE FUNCTION tdroute._note_arrival(changed_network integer, since timestamptz, packed bytea) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    logged bigint := coalesce(nullif(current_setting('tdroute.logged_bytes', true), '')::bigint, 0) + length(packed);
BEGIN
    IF packed IS NULL OR logged > 420000 THEN
        PERFORM tdroute._note_change(changed_network, 'measurements', since);
        RETURN;
    END IF;
    PERFORM set_config('tdroute.logged_bytes', logged::text, true);
    INSERT INTO tdroute.arrival (network_id, packed) VALUES (changed_network, packed);
    INSERT INTO tdroute.change AS c (network_id, kind, earliest, is_logged)
    VALUES (changed_network, 'measurements', since, true)
    ON CONFLICT (network_id, xid, kind) DO UPDATE
    SET earliest = since - make_interval(secs => c.margin_seconds), margin_seconds = 4 * c.margin_seconds
    WHERE since < c.earliest;
END $$;

DROP FUNCTION tdroute._changes;
CREATE FUNCTION tdroute._changes(network_name text, since pg_snapshot, OUT network_id integer, OUT snapshot text,
    OUT kinds text, OUT earliest_unlogged double precision, OUT arrived bytea, OUT clock double precision)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    SELECT n.id, pg_current_snapshot()::text, c.* INTO network_id, snapshot, kinds, earliest_unlogged, arrived
    FROM tdroute.network n, LATERAL (
        SELECT string_agg(DISTINCT c.kind, ' '),
            date_part('epoch', min(c.earliest) FILTER (WHERE c.kind = 'measurements' AND a.packed IS NULL)),
            string_agg(a.packed, '')
        FROM tdroute.change c, LATERAL (
            SELECT string_agg(a.packed, '') AS packed FROM tdroute.arrival a
            WHERE c.is_logged AND a.network_id = c.network_id AND a.xid = c.xid) a
        -- The upper bound hides rows restored from a server whose transaction ids ran higher.
        WHERE c.network_id = n.id AND c.xid >= pg_snapshot_xmin(since)
            AND c.xid < pg_snapshot_xmax(pg_current_snapshot()) AND NOT pg_visible_in_snapshot(c.xid, since)
    ) c
    WHERE n.name = network_name;
    clock := date_part('epoch', CASE WHEN pg_is_in_recovery() THEN pg_last_xact_replay_timestamp() ELSE now() END);
END $$;

CREATE OR REPLACE FUNCTION tdroute._add_measurement() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target integer;
    road text;
    place integer;
    seconds double precision;
    problem text;
    is_segment boolean := false;
BEGIN
    -- A restore without privileges lets anyone attach this function to a view of their own.
    IF TG_RELID <> 'tdroute.measurement'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'measurements are added through tdroute.measurement only';
    END IF;
    -- A part of a link stands for the whole.
    SELECT n.id, coalesce(l.part_of, l.link_id), NEW.travel_time / coalesce(l.share, 1),
        CASE WHEN l.part_of IS NULL THEN l.position END INTO target, road, seconds, place
    FROM tdroute.network n LEFT JOIN tdroute.link l ON l.network_id = n.id AND l.link_id = NEW.link_id
    WHERE n.name = NEW.network;
    IF NOT FOUND THEN
        PERFORM tdroute._network(NEW.network);
    END IF;
    IF road IS NULL THEN
        SELECT min(p.segment_id), count(*) > 0 INTO road, is_segment FROM tdroute.segment_piece p
        WHERE p.network_id = target AND p.segment_id = NEW.link_id;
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
    IF is_segment THEN
        PERFORM tdroute._add_readings(target, ARRAY[road], ARRAY[date_part('epoch', NEW.observed_at)], ARRAY[seconds],
            false);
        RETURN CASE WHEN (tdroute._follow_segments(target, ARRAY[road], NEW.observed_at, NEW.observed_at)).new > 0
            THEN NEW END;
    END IF;
    INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time)
    VALUES (target, road, NEW.observed_at, seconds) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    PERFORM tdroute._note_arrival(target, NEW.observed_at,
        int4send(place) || float8send(date_part('epoch', NEW.observed_at)) || float8send(seconds) || boolsend(false));
    RETURN NEW;
END $$;

CREATE TABLE tdroute.bundle (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    kind text NOT NULL,
    part integer NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (network_id, kind, part)
);
ALTER TABLE tdroute.bundle ALTER content SET STORAGE EXTERNAL;
