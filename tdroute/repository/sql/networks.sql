-- Networks, their clocks, and the log of their changes.

CREATE DOMAIN tdroute.seconds AS double precision CHECK (VALUE BETWEEN 0 AND 1e9);

CREATE TABLE tdroute.network (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE CHECK (name <> ''),
    timezone text NOT NULL,
    waiting text NOT NULL CHECK (waiting IN ('allowed', 'forbidden')),
    slice_seconds integer NOT NULL CHECK (slice_seconds > 0 AND 900 % slice_seconds = 0),
    alpha double precision NOT NULL CHECK (alpha > 0 AND alpha <= 1),
    scheduled boolean NOT NULL,
    retention_days integer CHECK (retention_days > 0),
    learned_at timestamptz,
    driving_side text CHECK (driving_side IN ('left', 'right')),
    holidays text,
    position_retention_days integer CHECK (position_retention_days > 0),
    -- Files that are prepared of the network are named after these. Being random, they fit no other database.
    key uuid NOT NULL DEFAULT gen_random_uuid(),
    roads_edition uuid NOT NULL DEFAULT gen_random_uuid(),
    week_edition uuid NOT NULL DEFAULT gen_random_uuid(),
    guided_share double precision NOT NULL DEFAULT 0 CHECK (guided_share BETWEEN 0 AND 1),
    max_gap_seconds double precision NOT NULL DEFAULT 300 CHECK (max_gap_seconds >= 0),
    stop_after_seconds double precision NOT NULL DEFAULT 120 CHECK (stop_after_seconds > 0)
);

CREATE FUNCTION tdroute._network(network_name text) RETURNS tdroute.network LANGUAGE plpgsql STABLE AS $$
DECLARE
    result tdroute.network;
BEGIN
    SELECT * INTO result FROM tdroute.network n WHERE n.name = network_name;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown network %L', network_name),
            HINT = 'names must match exactly; `tdroute networks list` shows them';
    END IF;
    RETURN result;
END $$;

-- Ids are text, but integers are welcome: add a twin for every mix of text and integer ids. A list of
-- ids is also taken as text, which is how PostgreSQL can choose a twin for the untyped literal '{a,b}'.
CREATE PROCEDURE tdroute._accept_integer_ids(original regproc, VARIADIC ids text[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    types text[] := CASE WHEN pg_get_function_arguments(original) LIKE '%text[]%'
        THEN '{text[],bigint[],text}' ELSE '{text,bigint}' END;
    declared text;
    passed text;
BEGIN
    FOR mix IN 1..(cardinality(types) ^ cardinality(ids))::integer - 1 LOOP
        declared := pg_get_function_arguments(original);
        SELECT array_to_string(p.proargnames[:p.pronargs], ', ') INTO passed FROM pg_proc p WHERE p.oid = original;
        FOR n IN 1..cardinality(ids) LOOP
            passed := regexp_replace(passed, format('\m%s\M', ids[n]), ids[n] || '::' || types[1]);
            declared := replace(declared, ids[n] || ' ' || types[1],
                ids[n] || ' ' || types[1 + mix / (cardinality(types) ^ (n - 1))::integer % cardinality(types)]);
        END LOOP;
        -- Not STRICT and with no settings, so that the planner folds the twin into the caller's query.
        EXECUTE (SELECT format('CREATE FUNCTION tdroute.%1$I(%2$s) RETURNS %3$s LANGUAGE sql %4$s '
            'BEGIN ATOMIC SELECT %5$s tdroute.%1$I(%6$s); END', p.proname, declared, pg_get_function_result(p.oid),
            CASE p.provolatile WHEN 's' THEN 'STABLE' END, CASE WHEN p.proretset THEN '* FROM' END, passed)
            FROM pg_proc p WHERE p.oid = original);
    END LOOP;
    FOR declared IN SELECT p.oid::regprocedure FROM pg_proc p, pg_proc o
        WHERE o.oid = original AND (p.proname, p.pronamespace) = (o.proname, o.pronamespace)
    LOOP
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', declared, obj_description(original, 'pg_proc'));
    END LOOP;
END $$;

CREATE PROCEDURE tdroute._drop_with_twins(VARIADIC names text[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE (SELECT 'DROP FUNCTION ' || string_agg(p.oid::regprocedure::text, ', ') FROM pg_proc p
        WHERE p.pronamespace = 'tdroute'::regnamespace AND p.proname = ANY (names));
END $$;

-- A zone's offset from `starts_at` on, by the newest rules that a tdroute process has brought. The server's
-- own rules may be older, and would then give other costs than Python's.
CREATE TABLE tdroute.zone_offset (
    timezone text NOT NULL,
    starts_at timestamptz NOT NULL,
    offset_seconds integer NOT NULL,
    rules_version text NOT NULL,
    PRIMARY KEY (timezone, starts_at)
);

CREATE FUNCTION tdroute._wall_clock(zone text, at timestamptz) RETURNS timestamp LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN coalesce(
        (SELECT (at AT TIME ZONE 'UTC') + make_interval(secs => z.offset_seconds) FROM tdroute.zone_offset z
         WHERE z.timezone = zone AND z.starts_at <= at ORDER BY z.starts_at DESC LIMIT 1),
        at AT TIME ZONE zone);
END $$;

CREATE TABLE tdroute.holiday (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    day date NOT NULL,
    PRIMARY KEY (network_id, day)
);

-- Hours hold from each odd-numbered change up to the next. Changes are wall-clock minutes since 1970, or since
-- Thursday 00:00 if the hours are weekly.
CREATE TABLE tdroute.schedule (
    network_id integer NOT NULL REFERENCES tdroute.network ON DELETE CASCADE,
    hours text NOT NULL,
    is_weekly boolean NOT NULL,
    changes integer[] NOT NULL,
    PRIMARY KEY (network_id, hours)
);

CREATE FUNCTION tdroute._is_on(network tdroute.network, hours text, at timestamptz) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
    minute integer := floor(extract(epoch FROM tdroute._wall_clock(network.timezone, at)) / 60);
BEGIN
    RETURN (SELECT width_bucket(CASE WHEN s.is_weekly THEN (minute % 10080 + 10080) % 10080 ELSE minute END,
                s.changes) % 2 = 1
            FROM tdroute.schedule s WHERE s.network_id = network.id AND s.hours = _is_on.hours);
END $$;

-- Each writing transaction leaves a row, and a cache asks for those that its last snapshot could not
-- see. Unlike a counter this blocks no writer, and unlike a sequence it survives out-of-order commits.
CREATE TABLE tdroute.change (
    network_id integer NOT NULL,
    xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    kind text NOT NULL CHECK (kind IN ('structure', 'costs', 'incidents', 'measurements', 'outlook')),
    earliest timestamptz NOT NULL,
    seen_at timestamptz,
    -- Every update of a row leaves a version that the rest of its transaction has to step over. So `earliest`
    -- overshoots by a growing margin, and rows in any order update it less than twenty times.
    margin_seconds double precision NOT NULL DEFAULT 1,
    is_surveyed boolean NOT NULL DEFAULT false,
    -- A change `is_logged` if all that it did was to add the measurements in `arrival`. They are kept for minutes.
    is_logged boolean NOT NULL DEFAULT false,
    PRIMARY KEY (network_id, xid, kind)
);

CREATE TABLE tdroute.arrival (
    network_id integer NOT NULL,
    xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    packed bytea NOT NULL
);
CREATE INDEX arrival_xid ON tdroute.arrival (network_id, xid);
ALTER TABLE tdroute.arrival REPLICA IDENTITY FULL, ALTER packed SET STORAGE EXTERNAL;

CREATE FUNCTION tdroute._note_change(changed_network integer, what text,
    since timestamptz DEFAULT '-infinity')
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF what = 'costs' AND since = '-infinity' THEN
        UPDATE tdroute.network n SET week_edition = DEFAULT WHERE n.id = changed_network;
    END IF;
    INSERT INTO tdroute.change AS c (network_id, kind, earliest) VALUES (changed_network, what, since)
    ON CONFLICT (network_id, xid, kind) DO UPDATE
    SET earliest = least(c.earliest, since - make_interval(secs => c.margin_seconds)),
        margin_seconds = 4 * c.margin_seconds, is_logged = false
    WHERE since < c.earliest OR c.is_logged;
END $$;

-- Past 20,000 rows in a transaction, reading the history again is as quick as the log.
CREATE FUNCTION tdroute._note_arrival(changed_network integer, since timestamptz, packed bytea) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    logged bigint := coalesce(nullif(current_setting('tdroute.logged_bytes', true), '')::bigint, 0) + length(packed);
BEGIN
    IF packed IS NULL OR logged > 420000 THEN
        PERFORM tdroute._note_change(changed_network, 'measurements', since);
        RETURN;
    END IF;
    PERFORM set_config('tdroute.logged_bytes', logged::text, true);
    INSERT INTO tdroute.arrival (network_id, packed) VALUES (changed_network, packed);
    INSERT INTO tdroute.change AS c (network_id, kind, earliest, is_logged)
    VALUES (changed_network, 'measurements', since, true)
    ON CONFLICT (network_id, xid, kind) DO UPDATE
    SET earliest = since - make_interval(secs => c.margin_seconds), margin_seconds = 4 * c.margin_seconds
    WHERE since < c.earliest;
END $$;

CREATE FUNCTION tdroute._changes(network_name text, since pg_snapshot, OUT network_id integer, OUT snapshot text,
    OUT kinds text, OUT earliest_unlogged double precision, OUT arrived bytea, OUT clock double precision)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    SELECT n.id, pg_current_snapshot()::text, c.* INTO network_id, snapshot, kinds, earliest_unlogged, arrived
    FROM tdroute.network n, LATERAL (
        SELECT string_agg(DISTINCT c.kind, ' '),
            date_part('epoch', min(c.earliest) FILTER (WHERE c.kind = 'measurements' AND a.packed IS NULL)),
            string_agg(a.packed, '')
        FROM tdroute.change c, LATERAL (
            SELECT string_agg(a.packed, '') AS packed FROM tdroute.arrival a
            WHERE c.is_logged AND a.network_id = c.network_id AND a.xid = c.xid) a
        -- The upper bound hides rows restored from a server whose transaction ids ran higher.
        WHERE c.network_id = n.id AND c.xid >= pg_snapshot_xmin(since)
            AND c.xid < pg_snapshot_xmax(pg_current_snapshot()) AND NOT pg_visible_in_snapshot(c.xid, since)
    ) c
    WHERE n.name = network_name;
    clock := date_part('epoch', CASE WHEN pg_is_in_recovery() THEN pg_last_xact_replay_timestamp() ELSE now() END);
END $$;

-- A standby's snapshot does not list the running transactions. This one does, and asks about only those that
-- `since` had not seen end. Whatever it counts as ended is visible to the next statement.
CREATE FUNCTION tdroute._standby_snapshot(since pg_snapshot) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT format('%s:%s:%s', low, high, (
        SELECT string_agg(id::text, ',' ORDER BY id) FROM (
            SELECT pg_snapshot_xip(since)::text::bigint
            UNION SELECT generate_series(greatest(low, pg_snapshot_xmax(since)::text::bigint), high - 1)
        ) unsettled (id)
        WHERE CASE WHEN id >= low AND id < high THEN pg_xact_status(id::text::xid8) = 'in progress' END))
    FROM pg_current_snapshot() s,
        LATERAL (SELECT pg_snapshot_xmin(s)::text::bigint AS low, pg_snapshot_xmax(s)::text::bigint AS high) bounds
$$;
