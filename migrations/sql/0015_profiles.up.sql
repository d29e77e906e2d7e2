ALTER TABLE tdroute.link ADD unpaved boolean, ADD signs text;
ALTER TABLE tdroute.link_rule ADD vehicles text, ADD is_for_cars boolean NOT NULL DEFAULT true,
    DROP CONSTRAINT link_rule_effect_check, ADD CHECK (effect IN ('forbidden', 'ends only', 'slowed', 'toll'));
ALTER TABLE tdroute.tree_set ADD profile text;
ALTER TABLE tdroute.trip ADD profile text;

CREATE TABLE tdroute.profile (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    name text NOT NULL,
    fields text NOT NULL, -- JSON
    PRIMARY KEY (network_id, name)
);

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
            AND r.is_for_cars
            AND (r.effect = 'forbidden' OR r.effect = 'slowed' AND NOT is_live
                AND NOT EXISTS (SELECT FROM tdroute.typical_cost c
                                WHERE c.network_id = network.id AND c.link_id = link.link_id)
                AND NOT EXISTS (SELECT FROM tdroute.dated_cost c
                                WHERE c.network_id + 0 = network.id AND c.link_id = link.link_id))
            AND (r.hours IS NULL OR tdroute._is_on(network, r.hours, at))));
END $$;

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
            expected_time = NULL, length_m = NULL, told_revision = NULL, error = NULL, path = NULL, gap = NULL
        WHERE (a.network, a.trip_id) = (NEW.network, NEW.trip_id);
    END IF;
    INSERT INTO tdroute.trip_answer (network, trip_id, revision, batch, pending)
    VALUES (NEW.network, NEW.trip_id, nextval('tdroute.trip_clock'), 0, true)
    ON CONFLICT (network, trip_id) DO UPDATE SET revision = excluded.revision, pending = true;
    RETURN NULL;
END $$;
