ALTER TABLE tdroute.link_incident ADD record_id bigint;
DROP INDEX tdroute.link_incident_leader;
CREATE INDEX link_incident_record ON tdroute.link_incident (record_id) WHERE record_id IS NOT NULL;
CREATE SEQUENCE tdroute.link_incident_number INCREMENT -1;
CREATE INDEX link_incident_end ON tdroute.link_incident (coalesce(ends_at, 'infinity'), network_id);

-- One that was called off before it began ends at its start.
CREATE TABLE tdroute.incident_record (
    id bigint PRIMARY KEY DEFAULT nextval('tdroute.link_incident_id_seq'),
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    link_id text,
    is_segment boolean NOT NULL DEFAULT false,
    node_id text,
    geometry text,
    name text,
    from_street text,
    to_street text,
    direction text,
    crossing boolean NOT NULL DEFAULT true,
    on_ramp boolean NOT NULL DEFAULT false,
    starts_at timestamptz NOT NULL CHECK (isfinite(starts_at)),
    ends_at timestamptz CHECK (isfinite(ends_at)),
    hours text,
    periods tstzmultirange,
    travel_time double precision, -- worked out from either of the next two, if one is given
    lanes_closed smallint CHECK (lanes_closed >= 0),
    speed_kmh double precision CHECK (speed_kmh BETWEEN 0.1 AND 1000),
    note text,
    source text,
    source_id text,
    digest text, -- of the event as its source last gave it, while the source lists it
    -- Python lays any place but a plain link or segment: a list of [link, start and end fraction, share of the time].
    stretches jsonb,
    pending boolean NOT NULL DEFAULT false,
    problem text,
    CHECK (ends_at >= starts_at),
    UNIQUE (source_id, source, network_id)
);
CREATE INDEX incident_record_end ON tdroute.incident_record (network_id, coalesce(ends_at, 'infinity'));
CREATE INDEX incident_record_pending ON tdroute.incident_record (network_id) WHERE pending;

-- All but the closures of speed files get a record, under the id that they had.
UPDATE tdroute.link_incident SET record_id = coalesce(leader_id, id)
WHERE leader_id IS NOT NULL OR segment_id IS NULL AND (note IS DISTINCT FROM 'closed by a speed file' OR ends_at IS NULL);
INSERT INTO tdroute.incident_record (id, network_id, link_id, is_segment, starts_at, ends_at, hours, travel_time, note)
SELECT DISTINCT ON (record_id) record_id, network_id, coalesce(segment_id, link_id), segment_id IS NOT NULL, starts_at,
    ends_at, hours, coalesce(segment_time, travel_time), note
FROM tdroute.link_incident WHERE record_id IS NOT NULL ORDER BY record_id, id;
ALTER TABLE tdroute.link_incident ADD FOREIGN KEY (record_id) REFERENCES tdroute.incident_record ON DELETE CASCADE;

-- The `changes` of a schedule, for hours as plain as 'Mo-Fr 07:00-09:00,16:00-18:00; Sa 10:00-12:00'. NULL for others.
CREATE FUNCTION tdroute._weekly_changes(hours text) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    week CONSTANT text[] := '{Th,Fr,Sa,Su,Mo,Tu,We}';
    day CONSTANT text := '(?:Mo|Tu|We|Th|Fr|Sa|Su)';
    span CONSTANT text := '(?:[01]\d|2[0-3]):[0-5]\d-(?:(?:[01]\d|2[0-3]):[0-5]\d|24:00)';
    rules text[] := regexp_split_to_array(btrim(hours), '\s*;\s*');
    rule text;
    parts text[];
    days integer[];
    taken integer[] := '{}';
    opens integer;
    closes integer;
    minutes int4multirange := '{}';
BEGIN
    FOREACH rule IN ARRAY rules LOOP
        parts := regexp_match(rule, format('^(%1$s(?:-%1$s)?(?:, ?%1$s(?:-%1$s)?)*)? ?(%2$s(?:, ?%2$s)*)?$', day, span));
        days := ARRAY(
            SELECT (first + later) % 7 FROM regexp_split_to_table(coalesce(parts[1], 'Mo-Su'), ', ?') run,
                LATERAL (SELECT array_position(week, left(run, 2)) - 1, array_position(week, right(run, 2)) - 1)
                    ends (first, last), generate_series(0, (last - first + 7) % 7) later);
        IF coalesce(parts[1], parts[2]) IS NULL OR days && taken THEN
            RETURN NULL;
        END IF;
        taken := taken || days;
        FOR opens, closes IN
            SELECT extract(epoch FROM left(each, 5)::time) / 60, extract(epoch FROM right(each, 5)::time) / 60
            FROM regexp_split_to_table(coalesce(parts[2], '00:00-24:00'), ', ?') each
        LOOP
            IF closes <= opens AND cardinality(rules) > 1 THEN
                RETURN NULL; -- the next day's rule would cut the night short
            END IF;
            closes := closes + CASE WHEN closes <= opens THEN 1440 ELSE 0 END;
            minutes := minutes + (SELECT range_agg(int4range(1440 * d + opens - back, 1440 * d + closes - back))
                FROM unnest(days) d, unnest('{0, 10080}'::integer[]) back);
        END LOOP;
    END LOOP;
    RETURN ARRAY(SELECT edge FROM unnest(minutes * int4multirange(int4range(0, 10080))) held,
        unnest(ARRAY[lower(held), upper(held)]) edge ORDER BY edge);
END $$;

-- Each stretch of a link that an incident covers: its own `seconds`, and the least that the whole link then takes.
-- Closed lanes slow a road by the share of them that is closed, to at most three times. With none left, the two
-- directions take turns, which doubles the time.
CREATE FUNCTION tdroute._incident_stretches(incident tdroute.incident_record, stretches jsonb)
RETURNS TABLE (link_id text, start_fraction double precision, end_fraction double precision, share double precision,
    seconds double precision, travel_time double precision)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY WITH covered (link_id, first, last, share) AS (
        SELECT s ->> 0, (s ->> 1)::float8, (s ->> 2)::float8, (s ->> 3)::float8 FROM jsonb_array_elements(stretches) s
        UNION ALL SELECT p.link_id, p.start_fraction, p.end_fraction, p.share FROM tdroute.segment_piece p
        WHERE stretches IS NULL AND incident.is_segment AND p.segment_id = incident.link_id
            AND p.network_id = incident.network_id
        UNION ALL SELECT incident.link_id, 0, 1, 1 WHERE stretches IS NULL AND NOT incident.is_segment
    )
    SELECT c.link_id, c.first, c.last, c.share, own.seconds, CASE WHEN incident.lanes_closed = 0
        AND incident.speed_kmh IS NULL THEN 0 ELSE l.travel_time - free.seconds + own.seconds END
    FROM covered c,
        LATERAL (SELECT * FROM tdroute.link l WHERE (l.network_id, l.link_id) = (incident.network_id, c.link_id)
            OFFSET 0) l,
        LATERAL (SELECT l.travel_time * (c.last - c.first), coalesce(l.lanes, 1)::float8) free (seconds, lanes),
        LATERAL (SELECT CASE
            WHEN incident.lanes_closed IS NULL AND incident.speed_kmh IS NULL THEN c.share * incident.travel_time
            ELSE greatest(free.seconds, 3.6 * l.length_m * (c.last - c.first) / incident.speed_kmh,
                free.seconds * CASE WHEN incident.lanes_closed >= free.lanes THEN 2
                    ELSE least(free.lanes / (free.lanes - coalesce(incident.lanes_closed, 0)), 3) END) END) own (seconds);
END $$;

CREATE FUNCTION tdroute._check_incident() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    named tdroute.link;
    is_plain boolean := NEW.link_id IS NOT NULL AND NEW.direction IS NULL AND NEW.crossing;
    has_hours boolean;
BEGIN
    PERFORM tdroute._hold_links(NEW.network_id);
    NEW.starts_at := coalesce(NEW.starts_at, date_trunc('second', now()));
    NEW.ends_at := nullif(NEW.ends_at, 'infinity');
    IF NEW.ends_at < NEW.starts_at OR NEW.ends_at = NEW.starts_at AND TG_OP = 'INSERT' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'an incident must end after it starts',
            HINT = 'give the end a date if it is on another day';
    ELSIF NOT (NEW.travel_time > 0 AND NEW.travel_time <= 1e9) AND num_nulls(NEW.lanes_closed, NEW.speed_kmh) = 2 THEN
        RAISE invalid_parameter_value USING MESSAGE = format('a slowdown cannot take %s seconds', NEW.travel_time),
            HINT = 'give a positive travel time, or none to close the link';
    ELSIF num_nonnulls(NEW.link_id, NEW.node_id, NEW.geometry, NEW.name) = 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'an incident needs a place',
            HINT = 'give link_id, node_id, geometry or name';
    ELSIF NEW.direction !~ '^(both|forward|backward|(north|south)?(east|west)bound|(north|south)bound|\d+)$' THEN
        RAISE invalid_parameter_value USING MESSAGE = format('unknown direction %L', NEW.direction),
            HINT = 'write both, forward, backward, a word such as northbound, or whole degrees';
    END IF;

    -- A replacement of the network may leave an incident on an id that no link has.
    IF NEW.link_id IS DISTINCT FROM OLD.link_id AND NEW.link_id IS NOT NULL AND NEW.problem IS NULL THEN
        NEW.is_segment := EXISTS (SELECT FROM tdroute.segment_piece p
                WHERE p.network_id = NEW.network_id AND p.segment_id = NEW.link_id)
            AND NOT EXISTS (SELECT FROM tdroute.link l WHERE l.network_id = NEW.network_id AND l.link_id = NEW.link_id);
        IF NOT NEW.is_segment THEN
            named := tdroute._link((SELECT n FROM tdroute.network n WHERE n.id = NEW.network_id), NEW.link_id);
            NEW.link_id := coalesce(named.part_of, named.link_id);
            IF NEW.travel_time IS DISTINCT FROM OLD.travel_time THEN
                NEW.travel_time := NEW.travel_time / coalesce(named.share, 1);
            END IF;
        END IF;
    END IF;

    INSERT INTO tdroute.schedule (network_id, hours, is_weekly, changes)
    SELECT NEW.network_id, NEW.hours, true, changes FROM tdroute._weekly_changes(NEW.hours) changes
    WHERE changes IS NOT NULL ON CONFLICT DO NOTHING;
    has_hours := NEW.hours IS NULL
        OR EXISTS (SELECT FROM tdroute.schedule s WHERE (s.network_id, s.hours) = (NEW.network_id, NEW.hours));
    NEW.pending := NEW.problem IS NULL AND NOT (has_hours AND (is_plain OR NEW.stretches IS NOT NULL));

    IF num_nonnulls(NEW.lanes_closed, NEW.speed_kmh) > 0 THEN
        SELECT coalesce(round((sum(seconds) / coalesce(sum(share), count(*)))::numeric, 3), 0) INTO NEW.travel_time
        FROM tdroute._incident_stretches(NEW, NEW.stretches);
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER check_incident BEFORE INSERT OR UPDATE ON tdroute.incident_record
FOR EACH ROW WHEN (current_setting('tdroute.is_renaming', true) IS DISTINCT FROM 'on')
EXECUTE FUNCTION tdroute._check_incident();

CREATE FUNCTION tdroute._spread_incident() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    -- Programs have seen the ids of incidents skip one for each piece of a segment, and for nothing else.
    numbers regclass := CASE WHEN NEW.is_segment THEN 'tdroute.link_incident_id_seq'
        ELSE 'tdroute.link_incident_number' END;
BEGIN
    DELETE FROM tdroute.link_incident i WHERE i.record_id = NEW.id;
    INSERT INTO tdroute.link_incident (id, network_id, link_id, starts_at, ends_at, travel_time, hours, record_id,
        start_fraction, end_fraction) OVERRIDING SYSTEM VALUE
    SELECT nextval(numbers), NEW.network_id, s.link_id, lower(period), upper(period),
        CASE WHEN s.travel_time > 1e9 THEN 1e9 ELSE s.travel_time END, NEW.hours, NEW.id, s.start_fraction,
        s.end_fraction
    FROM tdroute._incident_stretches(NEW, NEW.stretches) s,
        unnest(coalesce(NEW.periods, '{(,)}') * tstzmultirange(tstzrange(NEW.starts_at, NEW.ends_at))) period
    WHERE NOT NEW.pending AND (NEW.problem IS NULL OR NEW.stretches IS NOT NULL);
    PERFORM tdroute._note_change(NEW.network_id, 'incidents');
    RETURN NULL;
END $$;
CREATE TRIGGER spread_incident AFTER INSERT OR UPDATE ON tdroute.incident_record
FOR EACH ROW WHEN (current_setting('tdroute.is_renaming', true) IS DISTINCT FROM 'on')
EXECUTE FUNCTION tdroute._spread_incident();

CREATE OR REPLACE VIEW tdroute.incident AS
SELECT r.id, n.name AS network, r.link_id, r.starts_at, r.ends_at, r.travel_time, r.note, r.hours AS repeat, r.node_id,
    r.geometry, r.name, r.from_street, r.to_street, r.direction, r.crossing, r.lanes_closed, r.speed_kmh, r.periods,
    r.source, r.source_id,
    ARRAY(SELECT DISTINCT i.link_id FROM tdroute.link_incident i WHERE i.record_id = r.id ORDER BY 1) AS links,
    r.pending, r.problem
FROM tdroute.incident_record r JOIN tdroute.network n ON n.id = r.network_id
UNION ALL
SELECT i.id, n.name, i.link_id, i.starts_at, i.ends_at, i.travel_time::double precision, i.note, i.hours, NULL, NULL,
    NULL, NULL, NULL, NULL, true, NULL, NULL, NULL, NULL, NULL, ARRAY[i.link_id], false, NULL
FROM tdroute.link_incident i JOIN tdroute.network n ON n.id = i.network_id WHERE i.record_id IS NULL;
COMMENT ON VIEW tdroute.incident IS
    'Closures (travel_time is NULL) and slowdowns, from starts_at up to ends_at. It takes INSERT, UPDATE and DELETE.';

CREATE FUNCTION tdroute._write_incident() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target integer := (tdroute._network(coalesce(OLD.network, NEW.network))).id;
    has_moved boolean := (NEW.link_id, NEW.node_id, NEW.geometry, NEW.name, NEW.from_street, NEW.to_street,
        NEW.direction, NEW.crossing) IS DISTINCT FROM (OLD.link_id, OLD.node_id, OLD.geometry, OLD.name,
        OLD.from_street, OLD.to_street, OLD.direction, OLD.crossing);
    -- Junctions are laid only for a closure, and an area takes no travel time.
    has_new_effect boolean := (NEW.travel_time, NEW.lanes_closed, NEW.speed_kmh)
        IS DISTINCT FROM (OLD.travel_time, OLD.lanes_closed, OLD.speed_kmh)
        AND (NOT NEW.crossing OR NEW.node_id IS NOT NULL OR NEW.geometry !~* '^\s*(MULTI)?LINE') IS TRUE;
BEGIN
    PERFORM tdroute._hold_links(target);
    IF TG_OP = 'DELETE' THEN
        PERFORM tdroute.remove_incident(OLD.network, OLD.id);
        RETURN OLD;
    ELSIF TG_OP = 'INSERT' THEN
        INSERT INTO tdroute.incident_record (network_id, link_id, node_id, geometry, name, from_street, to_street,
            direction, crossing, starts_at, ends_at, hours, periods, travel_time, lanes_closed, speed_kmh, note, source,
            source_id)
        VALUES (target, NEW.link_id, NEW.node_id, NEW.geometry, NEW.name, NEW.from_street, NEW.to_street, NEW.direction,
            NEW.crossing IS NOT FALSE, NEW.starts_at, NEW.ends_at, NEW.repeat, NEW.periods, NEW.travel_time,
            NEW.lanes_closed, NEW.speed_kmh, NEW.note, NEW.source, NEW.source_id)
        RETURNING id INTO NEW.id;
    ELSIF (NEW.id, NEW.network) IS DISTINCT FROM (OLD.id, OLD.network) THEN
        RAISE invalid_parameter_value USING MESSAGE = 'an incident keeps its id and its network';
    ELSE
        IF NEW.travel_time IS DISTINCT FROM OLD.travel_time
            AND (NEW.lanes_closed, NEW.speed_kmh) IS NOT DISTINCT FROM (OLD.lanes_closed, OLD.speed_kmh)
        THEN
            NEW.lanes_closed := NULL;
            NEW.speed_kmh := NULL;
        END IF;
        UPDATE tdroute.incident_record r SET link_id = NEW.link_id, node_id = NEW.node_id, geometry = NEW.geometry,
            name = NEW.name, from_street = NEW.from_street, to_street = NEW.to_street, direction = NEW.direction,
            crossing = NEW.crossing IS NOT FALSE, starts_at = NEW.starts_at, ends_at = NEW.ends_at, hours = NEW.repeat,
            periods = NEW.periods, travel_time = NEW.travel_time, lanes_closed = NEW.lanes_closed,
            speed_kmh = NEW.speed_kmh, note = NEW.note, source = NEW.source, source_id = NEW.source_id,
            stretches = CASE WHEN NOT (has_moved OR has_new_effect) THEN r.stretches END,
            problem = CASE WHEN NOT (has_moved OR has_new_effect) AND r.hours IS NOT DISTINCT FROM NEW.repeat
                THEN r.problem END
        WHERE r.id = OLD.id;
        IF NOT FOUND THEN
            RAISE invalid_parameter_value USING MESSAGE = format('incident %s follows a speed file', OLD.id),
                HINT = 'end or remove it, and add another';
        END IF;
    END IF;
    SELECT * INTO NEW FROM tdroute.incident i WHERE i.id = NEW.id;
    RETURN NEW;
END $$;
CREATE TRIGGER write_incident INSTEAD OF INSERT OR UPDATE OR DELETE ON tdroute.incident
FOR EACH ROW EXECUTE FUNCTION tdroute._write_incident();

CREATE OR REPLACE FUNCTION tdroute.add_incident(network text, link text, starts_at timestamptz DEFAULT NULL,
    ends_at timestamptz DEFAULT NULL, travel_time double precision DEFAULT NULL, note text DEFAULT NULL)
RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    result bigint;
BEGIN
    INSERT INTO tdroute.incident_record (network_id, link_id, starts_at, ends_at, travel_time, note)
    VALUES ((tdroute._network(network)).id, link, starts_at, ends_at, travel_time, note) RETURNING id INTO result;
    RETURN result;
END $$;

CREATE FUNCTION tdroute.end_incident(network text, id bigint, at timestamptz DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target integer := (tdroute._network(network)).id;
    instant timestamptz := coalesce(at, date_trunc('second', now()));
BEGIN
    PERFORM tdroute._hold_links(target);
    UPDATE tdroute.incident_record r SET ends_at = greatest(least(r.ends_at, instant), r.starts_at)
    WHERE r.id = end_incident.id AND r.network_id + 0 = target;
    IF NOT FOUND THEN
        UPDATE tdroute.link_incident i SET ends_at = least(i.ends_at, instant)
        WHERE i.id = end_incident.id AND i.network_id + 0 = target AND i.record_id IS NULL AND i.starts_at < instant;
    END IF;
    IF NOT FOUND THEN
        PERFORM tdroute.remove_incident(network, id);
    END IF;
    PERFORM tdroute._note_change(target, 'incidents');
END $$;
COMMENT ON FUNCTION tdroute.end_incident IS 'End an incident at an instant (default now). It stays in the record.';

CREATE OR REPLACE FUNCTION tdroute.remove_incident(network text, id bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target integer := (tdroute._network(network)).id;
BEGIN
    PERFORM tdroute._hold_links(target);
    DELETE FROM tdroute.incident_record r WHERE r.id = remove_incident.id AND r.network_id + 0 = target;
    IF NOT FOUND THEN
        DELETE FROM tdroute.link_incident i
        WHERE i.id = remove_incident.id AND i.network_id + 0 = target AND i.record_id IS NULL;
    END IF;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown incident %s in network %L', id, network),
            HINT = 'list the incidents to see their ids';
    END IF;
    PERFORM tdroute._note_change(target, 'incidents');
END $$;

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

ALTER TABLE tdroute.segment ADD name text, ADD direction text;

CREATE VIEW tdroute.segment_measurement AS
SELECT n.name AS network, r.segment_id, r.observed_at, nullif(r.travel_time, 'infinity') AS travel_time
FROM tdroute.segment_reading r JOIN tdroute.network n ON n.id = r.network_id;
COMMENT ON VIEW tdroute.segment_measurement IS 'What was measured by the ids of segments. NULL means closed.';

CREATE OR REPLACE FUNCTION tdroute.link_cost(network text, link text, at timestamptz DEFAULT now(),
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

-- Roles keep what they could do with incidents, and dashboards get the state of the roads.
DO $$ DECLARE granted record; BEGIN
    FOR granted IN
        SELECT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END AS role, a.privilege_type AS right,
            c.relname
        FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid IN ('tdroute.link_incident'::regclass, 'tdroute.status'::regclass) AND a.grantee <> c.relowner
    LOOP
        IF granted.relname = 'link_incident' THEN
            EXECUTE format('GRANT %s ON tdroute.incident_record TO %s', granted.right, granted.role);
        ELSIF granted.right = 'SELECT' THEN
            EXECUTE 'GRANT SELECT ON tdroute.link_state TO ' || granted.role;
        END IF;
        IF granted.relname = 'link_incident' AND granted.right = 'INSERT' THEN
            EXECUTE format('GRANT USAGE ON tdroute.link_incident_number, tdroute.link_incident_id_seq TO %1$s; '
                'GRANT SELECT, DELETE ON tdroute.link_incident TO %1$s; '
                'GRANT SELECT, INSERT ON tdroute.schedule TO %1$s', granted.role);
        END IF;
    END LOOP;
END $$;
