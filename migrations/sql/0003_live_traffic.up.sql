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
    is_known boolean;
    problem text;
BEGIN
    -- A restore without privileges lets anyone attach this function to a view of their own.
    IF TG_RELID <> 'tdroute.measurement'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'measurements are added through tdroute.measurement only';
    END IF;
    SELECT n.id, EXISTS (SELECT FROM tdroute.link l WHERE l.network_id = n.id AND l.link_id = NEW.link_id)
    INTO target, is_known FROM tdroute.network n WHERE n.name = NEW.network;
    IF NOT FOUND THEN
        PERFORM tdroute._network(NEW.network);
    END IF;
    problem := CASE
        WHEN NOT is_known THEN 'unknown link'
        WHEN (NEW.observed_at >= '1900-01-01Z' AND NEW.observed_at < '2200-01-01Z') IS NOT TRUE THEN 'unreadable time'
        WHEN NEW.travel_time IS NULL OR NEW.travel_time IN ('NaN', 'Infinity', '-Infinity') THEN 'not a number'
        WHEN NEW.travel_time = 0 THEN 'zero'
        WHEN NEW.travel_time < 0 THEN 'negative'
        WHEN NEW.travel_time > 1e9 THEN 'too large'
    END;
    IF problem IS NOT NULL THEN
        INSERT INTO tdroute.rejected_measurement (network_id, cause, link_id, observed_at, travel_time)
        VALUES (target, problem, NEW.link_id, NEW.observed_at, NEW.travel_time);
        RAISE WARNING 'unusable measurement of link %: %', quote_nullable(NEW.link_id), problem
            USING HINT = 'tdroute.unusable_measurement lists such rows';
        RETURN NULL;
    END IF;
    INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time)
    VALUES (target, NEW.link_id, NEW.observed_at, NEW.travel_time) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    PERFORM tdroute._note_change(target, 'measurements', NEW.observed_at);
    RETURN NEW;
END $$;
REVOKE ALL ON FUNCTION tdroute._add_measurement FROM PUBLIC;
CREATE TRIGGER add_measurement INSTEAD OF INSERT ON tdroute.measurement
FOR EACH ROW EXECUTE FUNCTION tdroute._add_measurement();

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

CREATE VIEW tdroute.incident AS
SELECT i.id, n.name AS network, i.link_id, i.starts_at, i.ends_at, i.travel_time::double precision, i.note
FROM tdroute.link_incident i JOIN tdroute.network n ON n.id = i.network_id;
COMMENT ON VIEW tdroute.incident IS 'Closures (travel_time is NULL) and slowdowns, from starts_at up to ends_at.';

-- A replacement of the links takes this lock alone, or it would miss a change to their incidents. A lock
-- on the network's row would make incidents wait for learning too.
CREATE FUNCTION tdroute._hold_links(network_id integer, alone boolean DEFAULT false) RETURNS void LANGUAGE sql AS $$
    SELECT CASE WHEN alone THEN pg_advisory_xact_lock(hashtext('tdroute links'), network_id)
        ELSE pg_advisory_xact_lock_shared(hashtext('tdroute links'), network_id) END
$$;

CREATE FUNCTION tdroute.add_incident(network text, link text, starts_at timestamptz DEFAULT NULL,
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
    VALUES (target.network_id, link, starts_at, nullif(ends_at, 'infinity'), travel_time, note)
    RETURNING id INTO result;
    PERFORM tdroute._note_change(target.network_id, 'incidents');
    RETURN result;
END $$;
COMMENT ON FUNCTION tdroute.add_incident IS
    'Close a link, or slow it to travel_time, from starts_at (default now) up to ends_at. Returns the id.';

CREATE FUNCTION tdroute.remove_incident(network text, id bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target integer := (tdroute._network(network)).id;
BEGIN
    PERFORM tdroute._hold_links(target);
    DELETE FROM tdroute.link_incident i WHERE i.network_id = target AND i.id = remove_incident.id;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown incident %s in network %L', id, network),
            HINT = 'list the incidents to see their ids';
    END IF;
    PERFORM tdroute._note_change(target, 'incidents');
END $$;
COMMENT ON FUNCTION tdroute.remove_incident IS 'Delete an incident by its id.';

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
    week_second integer := (extract(isodow FROM at) - 1) * 86400 + extract(epoch FROM at::time);
BEGIN
    RETURN coalesce(
        (SELECT tdroute._interpolate(c.seconds, c.travel_times, extract(epoch FROM at - c.starts_at)::integer)
         FROM tdroute.dated_cost c WHERE c.network_id = link.network_id AND c.link_id = link.link_id
            AND c.starts_at <= at AND c.ends_at >= at ORDER BY c.id + 0 DESC LIMIT 1),
        (SELECT tdroute._interpolate(c.seconds, c.travel_times, week_second % c.period_seconds)
         FROM tdroute.typical_cost c WHERE c.network_id = link.network_id AND c.link_id = link.link_id),
        link.travel_time);
END $$;

-- The same formulas as tdroute/forecast/live.py.
CREATE FUNCTION tdroute.link_cost(network text, link text, at timestamptz DEFAULT now(), as_of timestamptz DEFAULT NULL)
RETURNS double precision LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
    settings tdroute.network := tdroute._network(network);
    road tdroute.link := tdroute._link(settings, link);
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
    PERFORM set_config('timezone', settings.timezone, true);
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
    RETURN greatest(round(1000 * (cost + (later_cost - cost) * (position_at - floor(position_at)))) / 1000,
        (SELECT max(coalesce(i.travel_time, 'infinity'::double precision)) FROM tdroute.link_incident i
         WHERE i.network_id = settings.id AND i.link_id = road.link_id
            AND i.starts_at <= at AND at < coalesce(i.ends_at, 'infinity')));
END $$;
COMMENT ON FUNCTION tdroute.link_cost IS
    'Seconds that a vehicle entering the link at an instant needs, as forecast by as_of. Infinity if closed.';

CALL tdroute._accept_integer_ids('tdroute.add_incident', 'link');
CALL tdroute._accept_integer_ids('tdroute.link_cost', 'link');
