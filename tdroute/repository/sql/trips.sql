-- Standing trips and their answers.

-- A table and not a view, so that INSERT ... ON CONFLICT and MERGE work on it.
CREATE TABLE tdroute.trip (
    network text NOT NULL REFERENCES tdroute.network (name) ON DELETE CASCADE,
    trip_id text NOT NULL,
    from_lon double precision,
    from_lat double precision,
    to_lon double precision,
    to_lat double precision,
    from_node text,
    to_node text,
    depart_at timestamptz,
    arrive_by timestamptz,
    from_heading double precision,
    to_heading double precision,
    notify_seconds double precision DEFAULT 60,
    booked boolean NOT NULL DEFAULT false,
    profile text, -- the name of one, or its fields as JSON
    vehicle_id text,
    PRIMARY KEY (network, trip_id),
    CONSTRAINT trip_id_has_1_to_250_bytes CHECK (octet_length(trip_id) BETWEEN 1 AND 250),
    CONSTRAINT give_from_lon_and_lat_or_from_node
        CHECK (num_nonnulls(from_lon, from_lat) = 2 * num_nulls(from_node)
            OR (vehicle_id IS NOT NULL AND num_nonnulls(from_lon, from_lat, from_node) = 0)),
    CONSTRAINT give_to_lon_and_lat_or_to_node CHECK (num_nonnulls(to_lon, to_lat) = 2 * num_nulls(to_node)),
    CONSTRAINT give_depart_at_or_arrive_by_but_not_both CHECK (num_nonnulls(depart_at, arrive_by) < 2),
    CONSTRAINT notify_seconds_is_not_negative CHECK (notify_seconds >= 0)
);
COMMENT ON TABLE tdroute.trip IS 'Standing questions, which every cycle answers in tdroute.trip_eta.';

-- It orders the revisions of trips, and the batches that answer them.
CREATE SEQUENCE tdroute.trip_clock;

-- `path` is JSON: the nodes, the links between them, and the milliseconds at each node.
-- The `told` columns hold the answer that the last notification gave, or else the first.
CREATE TABLE tdroute.trip_answer (
    network text NOT NULL,
    trip_id text NOT NULL,
    revision bigint NOT NULL,
    batch bigint NOT NULL,
    pending boolean NOT NULL,
    late boolean,
    as_of timestamptz,
    depart_at timestamptz,
    travel_time double precision,
    expected_time double precision,
    length_m double precision,
    told_revision bigint,
    told_arrival double precision,
    told_travel_time double precision,
    error text,
    path text,
    gap double precision,
    visits jsonb, -- by the number of each stop: its arrival, its departure and its lateness
    PRIMARY KEY (network, trip_id),
    FOREIGN KEY (network, trip_id) REFERENCES tdroute.trip ON DELETE CASCADE ON UPDATE CASCADE
);
ALTER TABLE tdroute.trip_answer ALTER path SET STORAGE EXTERNAL;
CREATE INDEX trip_answer_pending ON tdroute.trip_answer (network) WHERE pending;

CREATE FUNCTION tdroute._ask_trip() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF TG_RELID <> 'tdroute.trip'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'trips are asked for through tdroute.trip only';
    END IF;
    -- A vehicle that has only moved keeps its last answer until the next.
    IF TG_OP = 'UPDATE' AND (NEW.network, NEW.to_lon, NEW.to_lat, NEW.to_node, NEW.depart_at, NEW.arrive_by, NEW.profile)
        IS DISTINCT FROM (OLD.network, OLD.to_lon, OLD.to_lat, OLD.to_node, OLD.depart_at, OLD.arrive_by, OLD.profile)
    THEN
        UPDATE tdroute.trip_answer a SET late = NULL, as_of = NULL, depart_at = NULL, travel_time = NULL,
            expected_time = NULL, length_m = NULL, told_revision = NULL, error = NULL, path = NULL, gap = NULL,
            visits = NULL
        WHERE (a.network, a.trip_id) = (NEW.network, NEW.trip_id);
    END IF;
    INSERT INTO tdroute.trip_answer (network, trip_id, revision, batch, pending)
    VALUES (NEW.network, NEW.trip_id, nextval('tdroute.trip_clock'), 0, true)
    ON CONFLICT (network, trip_id) DO UPDATE SET revision = excluded.revision, pending = true;
    RETURN NULL;
END $$;
CREATE TRIGGER ask_trip AFTER INSERT OR UPDATE ON tdroute.trip FOR EACH ROW EXECUTE FUNCTION tdroute._ask_trip();

CREATE VIEW tdroute.trip_eta AS
SELECT network, trip_id, travel_time, expected_time, length_m, depart_at,
    depart_at + make_interval(secs => travel_time) AS arrive_at, as_of, error, late, pending, gap
FROM tdroute.trip_answer;
COMMENT ON VIEW tdroute.trip_eta IS 'The latest answer to each row of tdroute.trip.';

CREATE FUNCTION tdroute.trip_path(network text, trip_id text)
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
COMMENT ON FUNCTION tdroute.trip_path IS 'The path of a trip''s latest answer, a row per node. No rows without one.';

CREATE TABLE tdroute.trip_stop (
    network text NOT NULL,
    trip_id text NOT NULL,
    seq integer NOT NULL,
    lon double precision,
    lat double precision,
    seconds double precision NOT NULL DEFAULT 0,
    opens_at timestamptz,
    closes_at timestamptz,
    stop_id text,
    node text,
    heading double precision,
    curb boolean NOT NULL DEFAULT false,
    served_at timestamptz,
    PRIMARY KEY (network, trip_id, seq),
    FOREIGN KEY (network, trip_id) REFERENCES tdroute.trip ON DELETE CASCADE ON UPDATE CASCADE,
    CONSTRAINT give_lon_and_lat_or_node CHECK (num_nonnulls(lon, lat) = 2 * num_nulls(node)),
    CONSTRAINT seconds_is_from_0_to_a_day CHECK (seconds BETWEEN 0 AND 86400),
    CONSTRAINT opens_at_is_not_after_closes_at CHECK (opens_at <= closes_at),
    CONSTRAINT stop_id_has_at_most_250_bytes CHECK (octet_length(stop_id) <= 250)
);
COMMENT ON TABLE tdroute.trip_stop IS 'The stops of standing trips, which every cycle answers in tdroute.stop_eta.';

-- The answers go by the stops' numbers, so they are dropped when the stops change.
CREATE FUNCTION tdroute._ask_stop() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF TG_RELID <> 'tdroute.trip_stop'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'stops are asked for through tdroute.trip_stop only';
    END IF;
    IF TG_OP <> 'UPDATE' OR NEW IS DISTINCT FROM OLD THEN
        UPDATE tdroute.trip_answer a SET revision = nextval('tdroute.trip_clock'), pending = true, visits = NULL
        WHERE (a.network, a.trip_id) IN ((NEW.network, NEW.trip_id), (OLD.network, OLD.trip_id));
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER ask_stop AFTER INSERT OR DELETE
    OR UPDATE OF trip_id, seq, lon, lat, seconds, opens_at, closes_at, node, heading, curb
ON tdroute.trip_stop FOR EACH ROW EXECUTE FUNCTION tdroute._ask_stop();

CREATE VIEW tdroute.stop_eta AS
SELECT network, trip_id, s.seq, s.stop_id, to_timestamp((visit ->> 0)::float8) AS arrive_at,
    to_timestamp((visit ->> 1)::float8) AS depart_at, (visit ->> 2)::float8 > 0 AS late,
    (visit ->> 2)::float8 AS late_seconds, s.served_at, a.as_of, a.error, a.pending
FROM tdroute.trip_stop s JOIN tdroute.trip_answer a USING (network, trip_id),
LATERAL (SELECT CASE WHEN s.served_at IS NULL THEN a.visits -> s.seq::text END AS visit) own;
COMMENT ON VIEW tdroute.stop_eta IS 'The latest answer to each row of tdroute.trip_stop. A served stop has no times.';
