-- tdroute/repository/sql explains each of these.

CREATE OR REPLACE FUNCTION tdroute.nearest_node(network text, lon double precision, lat double precision) RETURNS text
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

CREATE INDEX link_incident_segment ON tdroute.link_incident (segment_id, ends_at);

CREATE INDEX link_incident_leader ON tdroute.link_incident (leader_id, id) WHERE leader_id IS NOT NULL;

CREATE OR REPLACE VIEW tdroute.incident AS
SELECT coalesce(i.leader_id, i.id) AS id, n.name AS network,
    CASE WHEN i.leader_id IS NULL THEN i.link_id ELSE i.segment_id END AS link_id, i.starts_at, i.ends_at,
    coalesce(i.segment_time, i.travel_time)::double precision AS travel_time, i.note, i.hours AS repeat
FROM tdroute.link_incident i JOIN tdroute.network n ON n.id = i.network_id
WHERE i.leader_id IS NULL OR i.id = (SELECT min(o.id) FROM tdroute.link_incident o WHERE o.leader_id = i.leader_id);

CREATE OR REPLACE FUNCTION tdroute.add_incident(network text, link text, starts_at timestamptz DEFAULT NULL,
    ends_at timestamptz DEFAULT NULL, travel_time double precision DEFAULT NULL, note text DEFAULT NULL)
RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target tdroute.link;
    result bigint;
    settings tdroute.network := tdroute._network(network);
    is_segment boolean;
BEGIN
    PERFORM tdroute._hold_links(settings.id);
    is_segment := EXISTS (SELECT FROM tdroute.segment_piece p WHERE p.network_id = settings.id AND p.segment_id = link)
        AND NOT EXISTS (SELECT FROM tdroute.link l WHERE l.network_id = settings.id AND l.link_id = link);
    IF NOT is_segment THEN
        target := tdroute._link(settings, link);
    END IF;
    starts_at := coalesce(starts_at, date_trunc('second', now()));
    IF ends_at <= starts_at THEN
        RAISE invalid_parameter_value USING MESSAGE = 'an incident must end after it starts',
            HINT = 'give the end a date if it is on another day';
    ELSIF NOT (travel_time > 0 AND travel_time <= 1e9) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('a slowdown cannot take %s seconds', travel_time),
            HINT = 'give a positive travel time, or none to close the link';
    END IF;
    IF is_segment THEN
        result := nextval(pg_get_serial_sequence('tdroute.link_incident', 'id'));
        INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, travel_time, note, segment_id,
            leader_id, segment_time, start_fraction, end_fraction)
        SELECT settings.id, p.link_id, add_incident.starts_at, nullif(add_incident.ends_at, 'infinity'),
            greatest(l.travel_time - p.free_flow, 0) + p.share * add_incident.travel_time, add_incident.note, link,
            result, add_incident.travel_time, p.start_fraction, p.end_fraction
        FROM tdroute.segment_piece p, tdroute._link(settings, p.link_id) l
        WHERE p.network_id = settings.id AND p.segment_id = link;
    ELSE
        INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, travel_time, note)
        VALUES (target.network_id, coalesce(target.part_of, link), starts_at, nullif(ends_at, 'infinity'),
            travel_time / coalesce(target.share, 1), note)
        RETURNING id INTO result;
    END IF;
    PERFORM tdroute._note_change(settings.id, 'incidents');
    RETURN result;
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

CREATE FUNCTION tdroute._link_history(network integer, link text, since timestamptz, until timestamptz)
RETURNS TABLE (observed_at timestamptz, travel_time double precision, is_stated boolean, place tid)
LANGUAGE plpgsql STABLE ROWS 20 SET search_path = pg_catalog, pg_temp SET enable_sort = off
SET enable_incremental_sort = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY SELECT h.observed_at, h.travel_time, h.is_stated, h.ctid FROM tdroute.measurement_history h
    WHERE h.link_id = link AND h.network_id = network AND h.observed_at BETWEEN since AND until
    ORDER BY h.observed_at, h.travel_time;
END $$;

CREATE FUNCTION tdroute._forget_measurement(network integer, at timestamptz, place tid) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    DELETE FROM tdroute.measurement_history h WHERE h.ctid = place AND h.observed_at = at AND h.network_id + 0 = network;
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION tdroute._judged(link tdroute.link, lesson tdroute.link_lesson, since timestamptz, until timestamptz)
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

CREATE OR REPLACE VIEW tdroute.suspect_measurement AS
SELECT n.name AS network, l.link_id, j.observed_at, j.travel_time, j.cause
FROM tdroute.network n JOIN tdroute.link l ON l.network_id = n.id
CROSS JOIN LATERAL (
    SELECT (SELECT s FROM tdroute.link_lesson s WHERE (s.network_id, s.link_id) = (l.network_id, l.link_id)) OFFSET 0
) learned (model)
CROSS JOIN LATERAL tdroute._judged(l, learned.model, '-infinity', 'infinity') j
WHERE j.cause IS NOT NULL;

CREATE OR REPLACE FUNCTION tdroute._base_cost(link tdroute.link, instant bigint) RETURNS double precision
LANGUAGE plpgsql STABLE AS $$
DECLARE
    at timestamptz := to_timestamp(instant);
    wall timestamp := tdroute._wall_clock((SELECT n.timezone FROM tdroute.network n WHERE n.id = link.network_id), at);
    week_second integer := extract(epoch FROM wall::time) + 86400 * CASE
        WHEN EXISTS (SELECT FROM tdroute.holiday h WHERE h.network_id = link.network_id AND h.day = wall::date) THEN 6
        ELSE extract(isodow FROM wall) - 1 END;
    point integer := week_second / 1800 + 1;
    onward double precision := week_second % 1800 / 1800.0;
BEGIN
    RETURN coalesce(
        (SELECT tdroute._interpolate(c.seconds, c.travel_times, extract(epoch FROM at - c.starts_at)::integer)
         FROM tdroute.dated_cost c WHERE c.network_id + 0 = link.network_id AND c.link_id = link.link_id
            AND c.starts_at <= at AND c.ends_at >= at ORDER BY c.id + 0 DESC LIMIT 1),
        (SELECT tdroute._interpolate(c.seconds, c.travel_times, week_second % c.period_seconds)
         FROM tdroute.typical_cost c WHERE c.network_id = link.network_id AND c.link_id = link.link_id),
        (SELECT s.factor * (m.profiles[s.profile + 1][point] * (1 - onward) + m.profiles[s.profile + 1][point + 1] *
            onward)
         FROM tdroute.link_lesson s JOIN tdroute.forecast_model m USING (network_id)
         WHERE s.network_id = link.network_id AND s.link_id = link.link_id),
        link.travel_time);
END $$;

CREATE OR REPLACE FUNCTION tdroute._least_cost(network tdroute.network, link tdroute.link, at timestamptz, is_live boolean)
RETURNS double precision LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN greatest(
        (SELECT max(coalesce(i.travel_time, 'infinity'::double precision)) FROM tdroute.link_incident i
         WHERE i.network_id = network.id AND i.link_id = link.link_id
            AND i.starts_at <= at AND at < coalesce(i.ends_at, 'infinity')
            AND (i.hours IS NULL OR tdroute._is_on(network, i.hours, at))),
        (SELECT max(coalesce(r.travel_time, 'infinity'::double precision)) FROM tdroute.link_rule r
         WHERE r.network_id + 0 = network.id AND r.links[1] = link.link_id AND cardinality(r.links) = 1
            AND (r.effect = 'forbidden' OR r.effect = 'slowed' AND NOT is_live
                AND NOT EXISTS (SELECT FROM tdroute.typical_cost c
                                WHERE c.network_id = network.id AND c.link_id = link.link_id)
                AND NOT EXISTS (SELECT FROM tdroute.dated_cost c
                                WHERE c.network_id + 0 = network.id AND c.link_id = link.link_id))
            AND tdroute._is_on(network, r.hours, at)));
END $$;

CREATE OR REPLACE FUNCTION tdroute.link_cost(network text, link text, at timestamptz DEFAULT now(),
    as_of timestamptz DEFAULT NULL)
RETURNS double precision LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    settings tdroute.network := tdroute._network(network);
    named tdroute.link := tdroute._link(settings, link);
    road tdroute.link := tdroute._link(settings, coalesce(named.part_of, link));
    step bigint := settings.slice_seconds;
    position_at double precision := date_part('epoch', at) / step;
    known timestamptz := coalesce(as_of, least(at, statement_timestamp()));
    known_step timestamptz := to_timestamp(floor(date_part('epoch', known) / 300) * 300);
    lookback double precision := date_part('epoch', known_step) - 5400;
    lesson tdroute.link_lesson;
    outlook tdroute.outlook;
    level double precision;
    level_at timestamptz;
    first_lead double precision;
    first_average double precision;
    reading record;
    observed double precision;
    is_stated boolean;
    expected double precision;
    average double precision := 0;
    lead double precision;
    age double precision;
    weight double precision;
    lead_weight double precision;
    boundary bigint;
    below double precision;
    cost double precision;
    earlier_below double precision;
    allowance double precision := 0;
    first_step double precision;
    opening double precision;
    closing double precision := 'infinity';
BEGIN
    IF at IS NULL THEN
        RETURN NULL;
    END IF;
    SELECT * INTO lesson FROM tdroute.link_lesson s WHERE s.network_id = settings.id AND s.link_id = road.link_id;
    IF FOUND THEN
        SELECT coalesce(lesson.weights, m.weights) INTO lesson.weights
        FROM tdroute.forecast_model m WHERE m.network_id = settings.id;
        SELECT * INTO outlook FROM tdroute.outlook o WHERE o.network_id = settings.id
            AND o.at <= known_step AND o.at > known_step - interval '15 minutes' ORDER BY o.at DESC LIMIT 1;
        SELECT nullif(get_byte(substr(d.levels, road.position + 1, 1) || '\x00'::bytea, 0), 0) / 100.0 - 1, d.at
        INTO level, level_at FROM tdroute.drift d WHERE d.network_id = settings.id
            AND d.at <= known_step AND d.at > known_step - interval '24 hours' ORDER BY d.at DESC LIMIT 1;
    ELSE
        SELECT c.lead_weight, c.average_weight INTO first_lead, first_average
        FROM tdroute.typical_cost c WHERE c.network_id = settings.id AND c.link_id = road.link_id;
    END IF;

    FOR reading IN
        SELECT * FROM tdroute._judged(road, lesson, to_timestamp(lookback), known) j
        WHERE j.cause IS NULL ORDER BY j.observed_at, j.travel_time
    LOOP
        observed := date_part('epoch', reading.observed_at);
        is_stated := reading.is_stated;
        boundary := floor(observed / step);
        SELECT sum(tdroute._on_the_day(tdroute._base_cost(road, b * step), b * step, lesson.floor, outlook, level,
            level_at)
            * (1 - abs(observed / step - b))) INTO expected FROM generate_series(boundary, boundary + 1) b;
        average := average + CASE WHEN is_stated THEN 1 ELSE settings.alpha END * (reading.travel_time - expected -
            average);
        lead := reading.travel_time - expected - average;
    END LOOP;

    -- No cost may fall faster than time passes unless the one below does, so later boundaries can lower a cost.
    boundary := floor(position_at);
    WHILE allowance < closing AND (boundary - floor(position_at) - 1) * step <= 4 * 3600 LOOP
        earlier_below := below;
        below := tdroute._base_cost(road, boundary * step);
        cost := below;
        IF (boundary + 1) * step > lookback THEN
            cost := tdroute._on_the_day(below, boundary * step, lesson.floor, outlook, level, level_at);
            IF observed IS NOT NULL THEN
                age := greatest(boundary * step - observed, 0);
                weight := tdroute._remaining(age, 5400) ^ 2;
                lead_weight := 0;
                IF lesson.weights IS NOT NULL AND NOT is_stated THEN
                    weight := greatest(weight, tdroute._weight(lesson.weights[:6], age))
                        - greatest(weight - tdroute._weight(lesson.weights[:6], age), 0) / (1 + (average /
                            lesson.noise) ^ 4);
                    lead_weight := tdroute._weight(lesson.weights[7:], age);
                ELSIF first_average IS NOT NULL AND NOT is_stated THEN
                    weight := weight * (1 - (1 - first_average) / (1 + (average / (0.3 * (expected + 1))) ^ 2));
                    lead_weight := first_lead * tdroute._remaining(age, 1800) ^ 2;
                END IF;
                cost := greatest(cost + average * least((cost + 1) / (expected + 1), 2) * weight + lead * lead_weight,
                    0);
            ELSIF lesson.area < length(outlook.areas) THEN
                cost := cost * (1 + (get_byte(outlook.areas, lesson.area) / 100.0 - 1)
                    * tdroute._remaining(boundary * step - date_part('epoch', outlook.at), 3600));
            END IF;
        END IF;
        IF opening IS NULL THEN
            opening := cost;
        ELSIF first_step IS NULL THEN
            first_step := greatest(step, earlier_below - below);
            closing := cost;
        ELSE
            allowance := allowance + greatest(step, earlier_below - below);
            closing := least(closing, cost + allowance);
        END IF;
        boundary := boundary + 1;
    END LOOP;
    opening := least(opening, closing + first_step);
    cost := greatest(opening + (closing - opening) * (position_at - floor(position_at)),
        tdroute._least_cost(settings, road, at, is_live => observed IS NOT NULL OR lesson.profile IS NOT NULL));
    RETURN round(1000 * coalesce(named.share, 1) * cost) / 1000;
END $$;

CREATE OR REPLACE VIEW tdroute.network_segment AS
SELECT n.name AS network, s.segment_id, p.number + 1 AS seq, p.link_id, p.start_fraction, p.end_fraction
FROM tdroute.segment s JOIN tdroute.network n ON n.id = s.network_id
LEFT JOIN LATERAL (
    SELECT * FROM tdroute.segment_piece p WHERE (p.segment_id, p.network_id) = (s.segment_id, s.network_id) OFFSET 0
) p ON true;

CREATE OR REPLACE FUNCTION tdroute._follow_closures(network integer, segments text[], since timestamptz) RETURNS void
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
                AND i.network_id + 0 = network AND i.leader_id IS NULL OFFSET 0) i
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

CREATE OR REPLACE FUNCTION tdroute._follow_segments(network integer, segments text[], since timestamptz, until timestamptz,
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

CREATE OR REPLACE FUNCTION tdroute._vertex(run tdroute.run, node text) RETURNS integer LANGUAGE plpgsql STABLE AS $$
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

CREATE OR REPLACE FUNCTION tdroute.next_link_along(network text, links text[], destination text, at timestamptz DEFAULT now(),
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

CREATE OR REPLACE FUNCTION tdroute.trip_path(network text, trip_id text)
RETURNS TABLE (seq integer, node text, edge text, cost double precision, agg_cost double precision,
    arrive_at timestamptz)
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    answer tdroute.trip_answer;
BEGIN
    SELECT * INTO answer FROM tdroute.trip_answer a
    WHERE (a.network, a.trip_id) = (trip_path.network, trip_path.trip_id);
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown trip %L in network %L', trip_id, network),
            HINT = 'tdroute.trip lists them';
    END IF;
    RETURN QUERY
    SELECT p.number::integer, p.node, p.edge,
        coalesce(lead(p.ms::bigint) OVER (ORDER BY p.number) - p.ms::bigint, 0)::float8 / 1000, p.ms::float8 / 1000,
        answer.depart_at + make_interval(secs => p.ms::float8 / 1000)
    FROM ROWS FROM (
        json_array_elements_text(answer.path::json -> 0), json_array_elements_text(answer.path::json -> 1),
        json_array_elements_text(answer.path::json -> 2)
    ) WITH ORDINALITY p (node, edge, ms, number)
    ORDER BY p.number;
END $$;
