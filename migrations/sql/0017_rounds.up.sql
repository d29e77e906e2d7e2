ALTER TABLE tdroute.trip ADD vehicle_id text, DROP CONSTRAINT give_from_lon_and_lat_or_from_node,
    ADD CONSTRAINT give_from_lon_and_lat_or_from_node
        CHECK (num_nonnulls(from_lon, from_lat) = 2 * num_nulls(from_node)
            OR (vehicle_id IS NOT NULL AND num_nonnulls(from_lon, from_lat, from_node) = 0));
ALTER TABLE tdroute.trip_answer ADD visits jsonb;

CREATE OR REPLACE FUNCTION tdroute._ask_trip() RETURNS trigger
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

-- Whoever may manage trips may manage their stops.
DO $$
DECLARE
    manager text;
BEGIN
    FOR manager IN SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl)
        WHERE oid = 'tdroute.trip'::regclass AND privilege_type = 'UPDATE' AND grantee <> relowner
    LOOP
        EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON tdroute.trip_stop TO %1$s;
            GRANT SELECT ON tdroute.stop_eta TO %1$s', manager);
    END LOOP;
END $$;
