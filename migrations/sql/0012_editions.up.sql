ALTER TABLE tdroute.network ADD key uuid NOT NULL DEFAULT gen_random_uuid(),
    ADD roads_edition uuid NOT NULL DEFAULT gen_random_uuid(), ADD week_edition uuid NOT NULL DEFAULT gen_random_uuid();

-- It held copies of other tables, which prepared files now replace.
DROP TABLE tdroute.bundle;

CREATE OR REPLACE FUNCTION tdroute._note_change(changed_network integer, what text,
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

CREATE OR REPLACE FUNCTION tdroute._hold_links(network_id integer, alone boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF alone THEN
        PERFORM pg_advisory_xact_lock(hashtext('tdroute links'), network_id);
        UPDATE tdroute.network n SET roads_edition = DEFAULT WHERE n.id = network_id;
    ELSE
        PERFORM pg_advisory_xact_lock_shared(hashtext('tdroute links'), network_id);
    END IF;
END $$;
