-- The history of travel times, and the view that feeds write to.

-- The whole row is the key: a repeat changes nothing, and no order of arrival changes the result.
-- There is no foreign key, which would halve the load rate and lose history when links are replaced.
CREATE TABLE tdroute.measurement_history (
    observed_at timestamptz NOT NULL CHECK (isfinite(observed_at)),
    travel_time double precision NOT NULL CHECK (travel_time > 0 AND travel_time <= 1e9),
    network_id integer NOT NULL,
    link_id text NOT NULL,
    -- A stated speed is believed outright, where a measurement is one sample among others.
    is_stated boolean,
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
-- Logical replication refuses to delete from a table that has no key.
ALTER TABLE tdroute.rejected_measurement REPLICA IDENTITY FULL;

CREATE VIEW tdroute.measurement AS
SELECT n.name AS network, h.link_id, h.observed_at, h.travel_time
FROM tdroute.measurement_history h JOIN tdroute.network n ON n.id = h.network_id;
COMMENT ON VIEW tdroute.measurement IS
    'The measurement history. INSERT or COPY into it; repeats are ignored and unusable rows are set aside.';

CREATE VIEW tdroute.unusable_measurement AS
SELECT n.name AS network, r.cause, r.link_id, r.observed_at, r.travel_time, r.received_at
FROM tdroute.rejected_measurement r JOIN tdroute.network n ON n.id = r.network_id;
COMMENT ON VIEW tdroute.unusable_measurement IS 'The rows that tdroute.measurement set aside in the last week.';

-- Runs as the owner, so that a feed needs no right but INSERT on the view.
CREATE FUNCTION tdroute._add_measurement() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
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
    SELECT n.id, coalesce(l.part_of, l.link_id),
        NEW.travel_time / CASE WHEN abs(NEW.travel_time) <= 1e9 THEN coalesce(l.share, 1) ELSE 1 END, -- or it overflows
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
REVOKE ALL ON FUNCTION tdroute._add_measurement FROM PUBLIC;
CREATE TRIGGER add_measurement INSTEAD OF INSERT ON tdroute.measurement
FOR EACH ROW EXECUTE FUNCTION tdroute._add_measurement();

-- One link's rows in a period. Only the primary key has them in this order, so the index on time is never taken.
CREATE FUNCTION tdroute._link_history(network integer, link text, since timestamptz, until timestamptz)
RETURNS TABLE (observed_at timestamptz, travel_time double precision, is_stated boolean, place tid)
LANGUAGE plpgsql STABLE ROWS 20 SET search_path = pg_catalog, pg_temp SET enable_sort = off
SET enable_incremental_sort = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY SELECT h.observed_at, h.travel_time, h.is_stated, h.ctid FROM tdroute.measurement_history h
    WHERE h.link_id = link AND h.network_id = network AND h.observed_at BETWEEN since AND until
    ORDER BY h.observed_at, h.travel_time;
END $$;

-- Deletes a row that `_link_history` gave. Its instant names the partition.
CREATE FUNCTION tdroute._forget_measurement(network integer, at timestamptz, place tid) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    DELETE FROM tdroute.measurement_history h WHERE h.ctid = place AND h.observed_at = at AND h.network_id + 0 = network;
    RETURN FOUND;
END $$;

CREATE FUNCTION tdroute._is_far(reading double precision, other double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE RETURN reading > 4 * other + 60 OR reading < other / 4 - 5;

-- One link's measurements in a period, each with the cause for which it is not believed.
CREATE FUNCTION tdroute._judged(link tdroute.link, lesson tdroute.link_lesson, since timestamptz, until timestamptz)
RETURNS TABLE (observed_at timestamptz, travel_time double precision, is_stated boolean, cause text)
LANGUAGE sql STABLE AS $$
    SELECT observed_at, travel_time, is_stated, CASE
        WHEN is_stated THEN NULL
        WHEN count(*) OVER run >= 5 AND max(observed_at) OVER run - min(observed_at) OVER run >= interval '45 minutes'
            AND travel_time NOT BETWEEN lesson.usual / 2 AND lesson.usual * 2 THEN 'stuck'
        WHEN NOT tdroute._is_far(travel_time, before) THEN NULL
        WHEN after IS NULL AND travel_time NOT BETWEEN lesson.low AND lesson.high THEN 'wild'
        WHEN tdroute._is_far(travel_time, after)
            AND tdroute._is_far(travel_time, coalesce(lesson.usual, link.travel_time)) THEN 'wild'
    END
    FROM (
        SELECT *, count(*) FILTER (WHERE before <> travel_time) OVER (ORDER BY observed_at, travel_time) AS changes
        FROM (
            SELECT h.observed_at, h.travel_time, h.is_stated IS TRUE AS is_stated,
                lag(h.travel_time) OVER in_order AS before, lead(h.travel_time) OVER in_order AS after
            FROM tdroute._link_history(link.network_id, link.link_id, since, until) h
            WINDOW in_order AS (ORDER BY h.observed_at, h.travel_time)
        ) neighboured
    ) counted
    WINDOW run AS (PARTITION BY changes)
$$;

CREATE VIEW tdroute.suspect_measurement AS
SELECT n.name AS network, l.link_id, j.observed_at, j.travel_time, j.cause
FROM tdroute.network n JOIN tdroute.link l ON l.network_id = n.id
CROSS JOIN LATERAL (
    SELECT (SELECT s FROM tdroute.link_lesson s WHERE (s.network_id, s.link_id) = (l.network_id, l.link_id)) OFFSET 0
) learned (model)
CROSS JOIN LATERAL tdroute._judged(l, learned.model, '-infinity', 'infinity') j
WHERE j.cause IS NOT NULL;
COMMENT ON VIEW tdroute.suspect_measurement IS
    'The measurements that forecasts leave out, as stuck or wild. It reads the whole history of each link asked for.';
