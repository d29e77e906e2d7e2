ALTER TABLE tdroute.network
    ADD stop_after_seconds double precision NOT NULL DEFAULT 120 CHECK (stop_after_seconds > 0);
ALTER TABLE tdroute.vehicle_position ADD accuracy_m real, ADD ignition boolean, ADD at_stop boolean;
ALTER TABLE tdroute.vehicle_block ADD exits double precision[], ADD doubts smallint[], ADD contradictions text[];

-- A link time that may hold a stop. Other vehicles' times decide whether it is in the history.
CREATE TABLE tdroute.halted_pass (
    observed_at timestamptz NOT NULL,
    left_at timestamptz NOT NULL,
    travel_time double precision NOT NULL,
    network_id integer NOT NULL,
    doubt smallint NOT NULL, -- 0 in a queue, 1 for a likely wait, 2 for another halt, 3 for a long one
    link_id text NOT NULL,
    PRIMARY KEY (link_id, network_id, observed_at, travel_time)
) PARTITION BY LIST (network_id);
CREATE INDEX halted_pass_time ON tdroute.halted_pass (network_id, observed_at);
ALTER TABLE tdroute.halted_pass ENABLE ROW LEVEL SECURITY;

-- The whole row is the key, since published logs round their times and often have no ids.
CREATE TABLE tdroute.logged_trip (
    depart_at timestamptz NOT NULL,
    seconds double precision NOT NULL,
    from_lon double precision NOT NULL,
    from_lat double precision NOT NULL,
    to_lon double precision NOT NULL,
    to_lat double precision NOT NULL,
    network_id integer NOT NULL,
    vehicle_id text NOT NULL,
    trip_id text NOT NULL,
    PRIMARY KEY (network_id, depart_at, seconds, from_lon, from_lat, to_lon, to_lat, vehicle_id, trip_id)
) PARTITION BY LIST (network_id);
ALTER TABLE tdroute.logged_trip ENABLE ROW LEVEL SECURITY;

CREATE OR REPLACE FUNCTION tdroute._make_room_for_positions() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    owner regrole := (SELECT relowner FROM pg_class WHERE oid = 'tdroute.vehicle_position'::regclass);
    home text := 'tdroute';
    parent text;
BEGIN
    FOR parent IN
        SELECT relname FROM pg_class c WHERE relnamespace = 'tdroute'::regnamespace
            AND relname IN ('vehicle_position', 'vehicle_block', 'booked_route', 'booked_load', 'halted_pass',
                'logged_trip')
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
SELECT tdroute._make_room_for_positions();

CREATE VIEW tdroute.position_detail WITH (security_invoker) AS
SELECT n.name AS network, p.vehicle_id, p.observed_at, p.lon, p.lat, p.heading::double precision,
    p.speed_kmh::double precision, p.trip_id, p.accuracy_m::double precision, p.ignition, p.at_stop
FROM tdroute.vehicle_position p JOIN tdroute.network n ON n.id = p.network_id;
COMMENT ON VIEW tdroute.position_detail IS 'The rows of tdroute.position, with all that a tracker can say of them.';

CREATE VIEW tdroute.recorded_trip WITH (security_invoker) AS
SELECT n.name AS network, nullif(t.vehicle_id, '') AS vehicle_id, nullif(t.trip_id, '') AS trip_id, t.depart_at,
    t.depart_at + make_interval(secs => t.seconds) AS arrive_at, t.from_lon, t.from_lat, t.to_lon, t.to_lat
FROM tdroute.logged_trip t JOIN tdroute.network n ON n.id = t.network_id;
COMMENT ON VIEW tdroute.recorded_trip IS 'The trips that were loaded by their ends and their times.';

CREATE OR REPLACE FUNCTION tdroute._add_position() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target integer;
    problem text;
    accuracy double precision;
    is_running boolean;
    is_at_stop boolean;
BEGIN
    IF TG_RELID = 'tdroute.position_detail'::regclass THEN
        accuracy := CASE WHEN NEW.accuracy_m > 0.001 AND NEW.accuracy_m <> 'NaN' THEN NEW.accuracy_m END;
        is_running := NEW.ignition;
        is_at_stop := NEW.at_stop;
    ELSIF TG_RELID <> 'tdroute.position'::regclass THEN
        RAISE insufficient_privilege USING MESSAGE = 'positions are added through tdroute.position only';
    END IF;
    target := (tdroute._network(NEW.network)).id;
    problem := CASE
        WHEN (octet_length(NEW.vehicle_id) BETWEEN 1 AND 250) IS NOT TRUE OR octet_length(NEW.trip_id) > 250
            THEN 'unusable id'
        WHEN (NEW.observed_at >= '1900-01-01Z' AND NEW.observed_at < '2200-01-01Z') IS NOT TRUE THEN 'unreadable time'
        WHEN NEW.observed_at < '1995-01-01Z' OR NEW.observed_at > now() + interval '1 day' THEN 'impossible date'
        WHEN accuracy > 100 THEN 'inaccurate'
        WHEN (abs(NEW.lon) <= 180 AND abs(NEW.lat) <= 90) IS NOT TRUE OR (NEW.lon, NEW.lat) = (0, 0) THEN 'not a place'
    END;
    IF problem IS NOT NULL THEN
        RAISE WARNING 'unusable position: %', problem;
        RETURN NULL;
    END IF;
    INSERT INTO tdroute.vehicle_position (network_id, vehicle_id, observed_at, lon, lat, heading, speed_kmh, trip_id,
        accuracy_m, ignition, at_stop, is_waiting)
    VALUES (target, NEW.vehicle_id, NEW.observed_at, NEW.lon, NEW.lat,
        CASE WHEN NEW.heading BETWEEN 0 AND 360 THEN round(NEW.heading::numeric, 3) END,
        CASE WHEN NEW.speed_kmh BETWEEN 0 AND 1e6 THEN round(NEW.speed_kmh::numeric, 3) END, nullif(NEW.trip_id, ''),
        accuracy, is_running, is_at_stop, true)
    ON CONFLICT DO NOTHING;
    RETURN CASE WHEN FOUND THEN NEW END;
END $$;
CREATE TRIGGER add_position INSTEAD OF INSERT ON tdroute.position_detail
FOR EACH ROW EXECUTE FUNCTION tdroute._add_position();

-- Whoever may add positions may add them with their details.
DO $$
DECLARE
    feed text;
BEGIN
    FOR feed IN SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl)
        WHERE oid = 'tdroute.position'::regclass AND privilege_type = 'INSERT' AND grantee <> relowner
    LOOP
        EXECUTE format('GRANT INSERT ON tdroute.position_detail TO %s', feed);
    END LOOP;
END $$;
