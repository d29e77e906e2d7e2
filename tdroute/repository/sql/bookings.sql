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
