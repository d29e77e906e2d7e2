-- What links cost: curves, learned models and the outlook, and `link_cost`, which puts them together.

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

-- tdroute/forecast/models.py explains the columns of this table and the next.
CREATE TABLE tdroute.link_lesson (
    network_id integer NOT NULL,
    link_id text NOT NULL,
    measurements integer NOT NULL,
    floor double precision,
    low double precision NOT NULL,
    high double precision NOT NULL,
    usual double precision,
    noise double precision NOT NULL,
    weights real[],
    area integer NOT NULL,
    profile integer,
    factor double precision,
    quiet double precision,
    PRIMARY KEY (network_id, link_id),
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK ((profile IS NULL) = (factor IS NULL))
);

CREATE TABLE tdroute.forecast_model (
    network_id integer PRIMARY KEY REFERENCES tdroute.network ON DELETE CASCADE,
    since timestamptz NOT NULL,
    surveyed_until timestamptz NOT NULL DEFAULT '-infinity',
    weights real[] NOT NULL,
    profiles double precision[] NOT NULL,
    borrowing double precision NOT NULL,
    trip_seconds double precision NOT NULL DEFAULT 0,
    trip_factor double precision NOT NULL DEFAULT 1
);

-- Python works these two out from the measurements. Each byte is a percentage of the expected time, or 0.
CREATE TABLE tdroute.outlook (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    at timestamptz NOT NULL,
    day_factor double precision NOT NULL,
    areas bytea NOT NULL,
    lean double precision NOT NULL DEFAULT 0, -- how far forecasts lean towards current traffic
    PRIMARY KEY (network_id, at)
);

CREATE TABLE tdroute.drift (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    at timestamptz NOT NULL,
    hour bytea NOT NULL,
    levels bytea NOT NULL,
    PRIMARY KEY (network_id, at)
);
-- Uncompressed, one link's byte is read without the rest.
ALTER TABLE tdroute.drift ALTER levels SET STORAGE EXTERNAL;

CREATE FUNCTION tdroute._interpolate(seconds integer[], travel_times real[], at integer) RETURNS double precision
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    point integer := width_bucket(at, seconds);
BEGIN
    RETURN travel_times[point] + coalesce((travel_times[point + 1]::double precision - travel_times[point])
        * (at - seconds[point]) / (seconds[point + 1] - seconds[point]), 0);
END $$;

-- Free flow, the typical week and dated forecasts at a slice boundary, on the session's wall clock.
CREATE FUNCTION tdroute._base_cost(link tdroute.link, instant bigint) RETURNS double precision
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
         WHERE r.network_id + 0 = network.id AND r.links[1] = link.link_id AND cardinality(r.links) = 1
            AND r.is_for_cars
            AND (r.effect = 'forbidden' OR r.effect = 'slowed' AND NOT is_live
                AND NOT EXISTS (SELECT FROM tdroute.typical_cost c
                                WHERE c.network_id = network.id AND c.link_id = link.link_id)
                AND NOT EXISTS (SELECT FROM tdroute.dated_cost c
                                WHERE c.network_id + 0 = network.id AND c.link_id = link.link_id))
            AND (r.hours IS NULL OR tdroute._is_on(network, r.hours, at))));
END $$;

CREATE FUNCTION tdroute._remaining(age double precision, seconds double precision) RETURNS double precision
LANGUAGE sql IMMUTABLE RETURN least(greatest(1 - age / seconds, 0), 1);

CREATE FUNCTION tdroute._weight(weights real[], age double precision) RETURNS double precision
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    ages CONSTANT double precision[] := '{0, 300, 600, 1200, 2400, 3600, 5400, 7200}';
    by_age double precision[] := weights[1] || weights || 0::real;
    point integer := width_bucket(age, ages);
BEGIN
    RETURN by_age[point]
        + coalesce((by_age[point + 1] - by_age[point]) * (age - ages[point]) / (ages[point + 1] - ages[point]), 0);
END $$;

CREATE FUNCTION tdroute._on_the_day(below double precision, instant bigint, floor double precision,
    outlook tdroute.outlook, level double precision, level_at timestamptz)
RETURNS double precision LANGUAGE sql STABLE
RETURN (below + coalesce(greatest(below - floor, 0) * (outlook.day_factor - 1)
        * tdroute._remaining(instant - date_part('epoch', outlook.at), 6 * 3600), 0))
    * (1 + coalesce(level * least(1.5 * tdroute._remaining(instant - date_part('epoch', level_at), 36 * 3600), 1), 0));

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

-- tdroute/forecast/live.py and tdroute/solver/costs/layer_costs.py apply the same formulas.
CREATE FUNCTION tdroute.link_cost(network text, link text, at timestamptz DEFAULT now(),
    as_of timestamptz DEFAULT NULL)
RETURNS double precision LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    settings tdroute.network := tdroute._network(network);
    named tdroute.link;
    road tdroute.link;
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
    SELECT * INTO named FROM tdroute.link l WHERE l.network_id = settings.id AND l.link_id = link;
    IF NOT FOUND THEN
        -- The shares of a segment that runs both ways add up to 2, and it gets the mean.
        SELECT sum(tdroute.link_cost(network, p.link_id, at, as_of) * (p.end_fraction - p.start_fraction)) / sum(p.share),
            sum(p.share) INTO cost, weight
        FROM tdroute.segment_piece p WHERE p.segment_id = link AND p.network_id = settings.id;
        IF weight IS NOT NULL THEN
            RETURN round(1000 * cost) / 1000;
        END IF;
    END IF;
    road := tdroute._link(settings, coalesce(named.part_of, link));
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
COMMENT ON FUNCTION tdroute.link_cost IS
    'Seconds that a vehicle entering the link at an instant needs, as forecast by as_of. Infinity if closed.';
CALL tdroute._accept_integer_ids('tdroute.link_cost', 'link');
