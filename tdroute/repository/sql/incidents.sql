-- Closures and slowdowns: what was declared, and what follows from it for each link.

-- An incident's rows have its id as their `record_id`. The closures of a speed file have no record, and each row of
-- theirs is an incident.
CREATE TABLE tdroute.link_incident (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    network_id integer NOT NULL,
    link_id text NOT NULL,
    starts_at timestamptz NOT NULL CHECK (isfinite(starts_at)),
    ends_at timestamptz CHECK (isfinite(ends_at)),
    travel_time tdroute.seconds, -- NULL: closed
    note text,
    hours text,
    segment_id text, -- that a speed file closed
    leader_id bigint, -- this and the next are set only in rows from before schema 0014
    segment_time double precision,
    start_fraction double precision,
    end_fraction double precision,
    record_id bigint,
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK (ends_at > starts_at),
    FOREIGN KEY (network_id, hours) REFERENCES tdroute.schedule ON DELETE CASCADE
);
CREATE INDEX link_incident_link ON tdroute.link_incident (network_id, link_id);
CREATE INDEX link_incident_segment ON tdroute.link_incident (segment_id, ends_at);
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

CREATE VIEW tdroute.incident AS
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

CREATE FUNCTION tdroute.add_incident(network text, link text, starts_at timestamptz DEFAULT NULL,
    ends_at timestamptz DEFAULT NULL, travel_time double precision DEFAULT NULL, note text DEFAULT NULL)
RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    result bigint;
BEGIN
    INSERT INTO tdroute.incident_record (network_id, link_id, starts_at, ends_at, travel_time, note)
    VALUES ((tdroute._network(network)).id, link, starts_at, ends_at, travel_time, note) RETURNING id INTO result;
    RETURN result;
END $$;
COMMENT ON FUNCTION tdroute.add_incident IS
    'Close a link, or slow it to travel_time, from starts_at (default now) up to ends_at. Returns the id.';
CALL tdroute._accept_integer_ids('tdroute.add_incident', 'link');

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

CREATE FUNCTION tdroute.remove_incident(network text, id bigint) RETURNS void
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
COMMENT ON FUNCTION tdroute.remove_incident IS 'Delete an incident by its id.';
