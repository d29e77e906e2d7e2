ALTER TABLE tdroute.network ADD guided_share double precision NOT NULL DEFAULT 0 CHECK (guided_share BETWEEN 0 AND 1),
    ADD max_gap_seconds double precision NOT NULL DEFAULT 300 CHECK (max_gap_seconds >= 0);
ALTER TABLE tdroute.link ADD lanes smallint CHECK (lanes > 0), ADD capacity_vph double precision CHECK (capacity_vph > 0);
ALTER TABLE tdroute.link_lesson ADD quiet double precision;
ALTER TABLE tdroute.trip ADD booked boolean NOT NULL DEFAULT false;
ALTER TABLE tdroute.trip_answer ADD gap double precision;
-- PostgreSQL 15 adds no column with a default to a table whose row type is in a function's body.
ALTER TABLE tdroute.outlook ADD lean double precision;
UPDATE tdroute.outlook SET lean = 0;
ALTER TABLE tdroute.outlook ALTER lean SET DEFAULT 0, ALTER lean SET NOT NULL;

CREATE OR REPLACE FUNCTION tdroute._make_room_for_positions() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    owner regrole := (SELECT relowner FROM pg_class WHERE oid = 'tdroute.vehicle_position'::regclass);
    home text := 'tdroute';
    parent text;
BEGIN
    FOR parent IN
        SELECT relname FROM pg_class c WHERE relnamespace = 'tdroute'::regnamespace
            AND relname IN ('vehicle_position', 'vehicle_block', 'booked_route', 'booked_load')
            AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)
    LOOP
        IF to_regnamespace('tdroute_personal') IS NULL AND has_database_privilege(current_database(), 'CREATE') THEN
            EXECUTE format('CREATE SCHEMA tdroute_personal AUTHORIZATION %s', owner);
        END IF;
        IF has_schema_privilege(owner, to_regnamespace('tdroute_personal'), 'CREATE') THEN
            home := 'tdroute_personal';
        END IF;
        EXECUTE format('CREATE TABLE %1$I.%2$I PARTITION OF tdroute.%3$I DEFAULT; ALTER TABLE %1$I.%2$I OWNER TO %4$s;
            ALTER TABLE %1$I.%2$I ENABLE ROW LEVEL SECURITY', home, parent || '_rows', parent, owner);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION tdroute._ask_trip() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF TG_RELID <> 'tdroute.trip'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'trips are asked for through tdroute.trip only';
    END IF;
    -- A vehicle that has only moved keeps its last answer until the next.
    IF TG_OP = 'UPDATE' AND (NEW.network, NEW.to_lon, NEW.to_lat, NEW.to_node, NEW.depart_at, NEW.arrive_by)
        IS DISTINCT FROM (OLD.network, OLD.to_lon, OLD.to_lat, OLD.to_node, OLD.depart_at, OLD.arrive_by)
    THEN
        UPDATE tdroute.trip_answer a SET late = NULL, as_of = NULL, depart_at = NULL, travel_time = NULL,
            expected_time = NULL, length_m = NULL, told_revision = NULL, error = NULL, path = NULL, gap = NULL
        WHERE (a.network, a.trip_id) = (NEW.network, NEW.trip_id);
    END IF;
    INSERT INTO tdroute.trip_answer (network, trip_id, revision, batch, pending)
    VALUES (NEW.network, NEW.trip_id, nextval('tdroute.trip_clock'), 0, true)
    ON CONFLICT (network, trip_id) DO UPDATE SET revision = excluded.revision, pending = true;
    RETURN NULL;
END $$;

CREATE OR REPLACE VIEW tdroute.trip_eta AS
SELECT network, trip_id, travel_time, expected_time, length_m, depart_at,
    depart_at + make_interval(secs => travel_time) AS arrive_at, as_of, error, late, pending, gap
FROM tdroute.trip_answer;

CREATE OR REPLACE VIEW tdroute.network_link AS
SELECT n.name AS network, l.link_id, l.from_node, l.to_node, l.travel_time::double precision, l.length_m, l.name,
    l.road_class, l.geometry, l.ends_only IS TRUE AS ends_only, l.part_of, l.lanes, l.capacity_vph
FROM tdroute.link l JOIN tdroute.network n ON n.id = l.network_id;

-- Booked routes, and the load that they put on the links. Both are personal data, and are kept as positions are.

-- An element for each link: its position, the second since 1970 at which it is entered, and for how many
-- milliseconds the vehicle takes up its capacity.
CREATE TABLE tdroute.booked_route (
    network_id integer NOT NULL,
    trip_id text NOT NULL CHECK (octet_length(trip_id) BETWEEN 1 AND 250),
    made_at timestamptz NOT NULL,
    stored_at timestamptz NOT NULL DEFAULT now(),
    links integer[] NOT NULL,
    instants bigint[] NOT NULL,
    busy_ms integer[] NOT NULL,
    PRIMARY KEY (trip_id, network_id)
) PARTITION BY LIST (network_id);
ALTER TABLE tdroute.booked_route ENABLE ROW LEVEL SECURITY;

-- What bookings add to the load of a link in a minute, or take back. Rows are only added, so the load as of any
-- instant is a sum.
CREATE TABLE tdroute.booked_load (
    id bigint GENERATED ALWAYS AS IDENTITY,
    network_id integer NOT NULL,
    xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    made_at timestamptz NOT NULL,
    stored_at timestamptz NOT NULL DEFAULT now(),
    last_minute integer NOT NULL,
    links integer[] NOT NULL,
    minutes integer[] NOT NULL,
    busy_ms integer[] NOT NULL,
    PRIMARY KEY (network_id, xid, id)
) PARTITION BY LIST (network_id);
CREATE INDEX booked_load_link ON tdroute.booked_load USING gin (links) WITH (gin_pending_list_limit = 256);
ALTER TABLE tdroute.booked_load ENABLE ROW LEVEL SECURITY;

SELECT tdroute._make_room_for_positions();

CREATE VIEW tdroute.booking WITH (security_invoker) AS
SELECT n.name AS network, b.trip_id, b.made_at AS booked_at, to_timestamp(b.instants[1]) AS first_entry_at,
    to_timestamp(b.instants[cardinality(b.instants)]) AS last_entry_at, cardinality(b.links) AS link_count
FROM tdroute.booked_route b JOIN tdroute.network n ON n.id = b.network_id;
COMMENT ON VIEW tdroute.booking IS 'Booked routes, with the times at which they enter their first and last links.';

-- Rows of at most 150 elements need no TOAST, and each has few links for `_booked_queue` to step over.
CREATE FUNCTION tdroute._add_load(target integer, dates timestamptz[], links integer[], instants bigint[],
    busy_ms integer[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO tdroute.booked_load (network_id, made_at, last_minute, links, minutes, busy_ms)
    SELECT target, date, max(minute), array_agg(link), array_agg(minute), array_agg(ms) FROM (
        SELECT date, link, floor((instant + 30) / 60.0)::integer AS minute, least(sum(busy), 2e9)::integer AS ms,
            row_number() OVER (ORDER BY date, link) / 150 AS part
        FROM unnest(dates, links, instants, busy_ms) e (date, link, instant, busy)
        GROUP BY 1, 2, 3 HAVING sum(busy) <> 0
    ) summed GROUP BY date, part;
END $$;

-- Trip `i` has the elements after `ends[i - 1]` up to `ends[i]`. It returns false if they are of replaced roads.
CREATE FUNCTION tdroute._book(target integer, edition uuid, at timestamptz, trips text[], ends integer[],
    new_links integer[], new_instants bigint[], new_ms integer[]) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    earlier tdroute.booked_route;
    own tdroute.booked_route;
    first integer := 1;
    kept integer;
    dates timestamptz[];
    links integer[];
    instants bigint[];
    busy integer[];
BEGIN
    PERFORM tdroute._hold_links(target);
    IF NOT EXISTS (SELECT FROM tdroute.network n WHERE n.id = target AND n.roads_edition = edition) THEN
        RETURN false;
    END IF;
    FOR trip IN 1..cardinality(trips) LOOP
        own := (target, trips[trip], at, now(), new_links[first:ends[trip]], new_instants[first:ends[trip]],
            new_ms[first:ends[trip]]);
        first := ends[trip] + 1;
        LOOP
            INSERT INTO tdroute.booked_route SELECT own.* ON CONFLICT DO NOTHING;
            EXIT WHEN FOUND;
            SELECT * INTO earlier FROM tdroute.booked_route b WHERE (b.trip_id, b.network_id) = (own.trip_id, target)
            FOR UPDATE;
            CONTINUE WHEN NOT FOUND;
            -- A process whose clock is a little behind must not count the vehicle twice in between.
            own.made_at := CASE WHEN earlier.made_at - at < interval '5 minutes' THEN greatest(at, earlier.made_at)
                ELSE at END;
            UPDATE tdroute.booked_route b SET (made_at, stored_at, links, instants, busy_ms)
                = (own.made_at, own.stored_at, own.links, own.instants, own.busy_ms)
            WHERE (b.trip_id, b.network_id) = (own.trip_id, target);
            -- The links that the vehicle has left behind were really driven, so their load stays.
            kept := least(array_position(earlier.links, own.links[1]) - 1,
                width_bucket(floor(date_part('epoch', at))::bigint - 1, earlier.instants));
            dates := dates || array_fill(greatest(at, earlier.made_at), ARRAY[cardinality(earlier.links) - kept]);
            links := links || earlier.links[kept + 1:];
            instants := instants || earlier.instants[kept + 1:];
            busy := busy || ARRAY(SELECT -unnest(earlier.busy_ms[kept + 1:]));
            EXIT;
        END LOOP;
        dates := dates || array_fill(own.made_at, ARRAY[cardinality(own.links)]);
        links := links || own.links;
        instants := instants || own.instants;
        busy := busy || own.busy_ms;
    END LOOP;
    PERFORM tdroute._add_load(target, dates, links, instants, busy);
    RETURN true;
END $$;

-- Every booking asks this, and a function keeps its plan. A head has a trip's place among the ids.
CREATE FUNCTION tdroute._booked_routes(target integer, trips text[], OUT heads bytea, OUT routes bytea)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    SELECT string_agg(int4send(t.place::integer) || int4send(cardinality(b.links))
            || float8send(date_part('epoch', b.made_at)), ''),
        string_agg(array_send(b.links::bigint[] || b.instants || b.busy_ms::bigint[]), '')
    INTO heads, routes FROM unnest(trips) WITH ORDINALITY t (id, place),
        LATERAL (SELECT * FROM tdroute.booked_route r WHERE (r.trip_id, r.network_id) = (t.id, target) OFFSET 0) b
    WHERE b.links <> '{}';
END $$;

-- What lay ahead is taken back as if it had never been booked. A booking's own clock says what that is, since it
-- may be of a simulated day.
CREATE FUNCTION tdroute._cancel_booking(target integer, trip text) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    gone tdroute.booked_route;
    kept integer;
BEGIN
    DELETE FROM tdroute.booked_route b WHERE (b.trip_id, b.network_id) = (trip, target) RETURNING * INTO gone;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    kept := width_bucket(date_part('epoch', gone.made_at + (now() - gone.stored_at))::bigint - 60, gone.instants);
    PERFORM tdroute._add_load(target, array_fill(gone.made_at, ARRAY[cardinality(gone.links) - kept]),
        gone.links[kept + 1:], gone.instants[kept + 1:], ARRAY(SELECT -unnest(gone.busy_ms[kept + 1:])));
    RETURN true;
END $$;

CREATE FUNCTION tdroute.cancel_booking(network text, trip_id text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT tdroute._cancel_booking((tdroute._network(network)).id, trip_id) THEN
        RAISE no_data_found USING MESSAGE = format('unknown booking %L in network %L', trip_id, network),
            HINT = 'ids must match exactly, and a booking is deleted six hours after its trip';
    END IF;
END $$;
COMMENT ON FUNCTION tdroute.cancel_booking IS 'Take back what is left of a booked route.';

CREATE FUNCTION tdroute._unbook_trip() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_RELID <> 'tdroute.trip'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'trips are ended through tdroute.trip only';
    END IF;
    IF (NEW.network, NEW.trip_id, NEW.booked) IS DISTINCT FROM (OLD.network, OLD.trip_id, OLD.booked) THEN
        PERFORM tdroute._cancel_booking(n.id, OLD.trip_id) FROM tdroute.network n WHERE n.name = OLD.network;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER unbook_trip AFTER DELETE OR UPDATE ON tdroute.trip FOR EACH ROW WHEN (OLD.booked)
EXECUTE FUNCTION tdroute._unbook_trip();

-- The next two are for whoever may read the history. They name no trip.
-- This one packs the rows that a snapshot could not see, or without one all that reach a minute.
CREATE FUNCTION tdroute._booked_load(target integer, since pg_snapshot, first_minute integer) RETURNS bytea
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT int4send(count(*)::integer)
            || string_agg(int8send(l.id) || float8send(date_part('epoch', l.made_at)) || int4send(cardinality(l.links)),
                '')
            || string_agg(array_send(l.links || l.minutes || l.busy_ms), '')
        FROM tdroute.booked_load l
        WHERE l.network_id = target AND l.xid >= coalesce(pg_snapshot_xmin(since), '0') AND CASE
            WHEN since IS NULL THEN l.last_minute >= first_minute
            ELSE l.xid < pg_snapshot_xmax(pg_current_snapshot()) AND NOT pg_visible_in_snapshot(l.xid, since) END);
END $$;

-- The minutes in which a link has bookings, as seconds since 1970, and when its queue clears after each.
CREATE FUNCTION tdroute._booked_queue(network tdroute.network, link integer, since double precision,
    known timestamptz, OUT minutes bigint[], OUT clears_at double precision[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    booked record;
    clear double precision := '-infinity';
BEGIN
    FOR booked IN
        SELECT l.minutes[place] * 60::bigint AS instant, sum(l.busy_ms[place]) / 1000.0 AS seconds
        FROM tdroute.booked_load l, unnest(array_positions(l.links, link)) place
        WHERE l.links @> ARRAY[link] AND l.network_id + 0 = network.id AND l.made_at <= known
            AND l.minutes[place] * 60::bigint >= since
        GROUP BY 1 HAVING sum(l.busy_ms[place]) > 0 ORDER BY 1
    LOOP
        clear := greatest(clear, booked.instant - 60) + booked.seconds / network.guided_share;
        minutes := minutes || booked.instant;
        clears_at := clears_at || clear;
    END LOOP;
END $$;
REVOKE EXECUTE ON FUNCTION tdroute._booked_load, tdroute._booked_queue FROM PUBLIC;

CREATE FUNCTION tdroute._new_load(target integer, since pg_snapshot) RETURNS bytea
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    IF (SELECT n.guided_share FROM tdroute.network n WHERE n.id = target) > 0 THEN
        RETURN tdroute._booked_load(target, since, NULL);
    END IF;
    RETURN NULL;
END $$;

-- Booked vehicles replace their share of the typical delay, as far ahead as they have booked.
CREATE FUNCTION tdroute._with_bookings(cost double precision, instant bigint, quiet double precision,
    share double precision, present double precision, minutes bigint[], clears_at double precision[])
RETURNS double precision LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    queue double precision := greatest(clears_at[width_bucket(instant, minutes)] - instant, 0);
    change double precision := share * (queue - greatest(cost - quiet, 0));
BEGIN
    RETURN cost + greatest(change, change * least(2 * tdroute._remaining(instant - present, 3600), 1));
END $$;

CREATE OR REPLACE FUNCTION tdroute.link_cost(network text, link text, at timestamptz DEFAULT now(),
    as_of timestamptz DEFAULT NULL)
RETURNS double precision LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    settings tdroute.network := tdroute._network(network);
    named tdroute.link := tdroute._link(settings, link);
    road tdroute.link := tdroute._link(settings, coalesce(named.part_of, link));
    share double precision := settings.guided_share;
    step bigint := CASE WHEN share > 0 THEN gcd(settings.slice_seconds, 60) ELSE settings.slice_seconds END;
    position_at double precision := date_part('epoch', at) / step;
    known timestamptz := coalesce(as_of, least(at, statement_timestamp()));
    known_step timestamptz := to_timestamp(floor(date_part('epoch', known) / 300) * 300);
    present double precision := date_part('epoch', known_step);
    lookback double precision := present - 5400;
    lesson tdroute.link_lesson;
    outlook tdroute.outlook;
    level double precision;
    level_at timestamptz;
    first_lead double precision;
    first_average double precision;
    doubt double precision := greatest(1 - share / 0.3, 0);
    quiet double precision;
    minutes bigint[];
    clears_at double precision[];
    reading record;
    rolling double precision;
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
    quiet := coalesce(lesson.quiet, lesson.floor, road.travel_time);
    IF share > 0 THEN
        SELECT * INTO minutes, clears_at FROM tdroute._booked_queue(settings, road.position, lookback, known);
    END IF;

    FOR reading IN
        SELECT * FROM tdroute._judged(road, lesson, to_timestamp(lookback), known) j
        WHERE j.cause IS NULL ORDER BY j.observed_at, j.travel_time
    LOOP
        observed := date_part('epoch', reading.observed_at);
        is_stated := reading.is_stated;
        boundary := floor(observed / step);
        SELECT sum((1 - abs(observed / step - b)) * CASE WHEN share = 0 THEN usual
            ELSE tdroute._with_bookings(usual, b * step, quiet, share, present, minutes, clears_at) END)
        INTO expected FROM generate_series(boundary, boundary + 1) b,
            tdroute._on_the_day(tdroute._base_cost(road, b * step), b * step, lesson.floor, outlook, level,
                level_at) usual;
        rolling := CASE WHEN is_stated OR rolling IS NULL THEN reading.travel_time
            ELSE rolling + settings.alpha * (reading.travel_time - rolling) END;
        average := average + CASE WHEN is_stated THEN 1 ELSE settings.alpha END * (reading.travel_time - expected -
            average);
        lead := reading.travel_time - expected - average;
    END LOOP;
    IF share > 0 THEN
        average := greatest(average, -(expected + 1) / 1.2);
    END IF;

    -- No cost may fall faster than time passes unless the one below does, so later boundaries can lower a cost.
    boundary := floor(position_at);
    WHILE allowance < closing AND (boundary - floor(position_at) - 1) * step <= 4 * 3600 LOOP
        earlier_below := below;
        below := tdroute._base_cost(road, boundary * step);
        cost := below;
        IF (boundary + 1) * step > lookback THEN
            cost := tdroute._on_the_day(below, boundary * step, lesson.floor, outlook, level, level_at);
            IF share > 0 THEN
                cost := tdroute._with_bookings(cost, boundary * step, quiet, share, present, minutes, clears_at);
            END IF;
            IF observed IS NOT NULL THEN
                age := greatest(boundary * step - observed, 0);
                weight := tdroute._remaining(age, 5400) ^ 2;
                lead_weight := 0;
                IF lesson.weights IS NOT NULL AND NOT is_stated THEN
                    weight := greatest(weight, tdroute._weight(lesson.weights[:6], age))
                        - greatest(weight - tdroute._weight(lesson.weights[:6], age), 0) * doubt
                        / (1 + (average / lesson.noise) ^ 4);
                    lead_weight := tdroute._weight(lesson.weights[7:], age);
                ELSIF first_average IS NOT NULL AND NOT is_stated THEN
                    weight := weight * (1 - doubt * (1 - first_average) / (1 + (average / (0.3 * (expected + 1))) ^ 2));
                    lead_weight := first_lead * tdroute._remaining(age, 1800) ^ 2;
                END IF;
                cost := greatest(cost + average * least((cost + 1) / (expected + 1), 2) * weight + lead * lead_weight,
                    0);
                IF outlook.lean > 0 AND lesson.floor IS NOT NULL THEN
                    cost := cost + (rolling - cost) * outlook.lean * (1 - share)
                        * least(2 * tdroute._remaining(age, 7200), 1);
                END IF;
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

-- Readers that were granted their rights before.
DO $$ DECLARE reader text; BEGIN
    FOR reader IN
        SELECT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = 'tdroute.measurement_history'::regclass AND a.privilege_type = 'SELECT' AND a.grantee <> c.relowner
    LOOP
        EXECUTE 'GRANT EXECUTE ON FUNCTION tdroute._booked_load, tdroute._booked_queue TO ' || reader;
    END LOOP;
END $$;
