-- Closures and slowdowns.

CREATE TABLE tdroute.link_incident (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    network_id integer NOT NULL,
    link_id text NOT NULL,
    starts_at timestamptz NOT NULL CHECK (isfinite(starts_at)),
    ends_at timestamptz CHECK (isfinite(ends_at)),
    travel_time tdroute.seconds, -- NULL: closed
    note text,
    hours text,
    -- An incident on a segment has a row per piece, which share a `leader_id`. A feed's closures have none.
    segment_id text,
    leader_id bigint,
    segment_time double precision,
    start_fraction double precision,
    end_fraction double precision,
    FOREIGN KEY (network_id, link_id) REFERENCES tdroute.link ON DELETE CASCADE,
    CHECK (ends_at > starts_at),
    FOREIGN KEY (network_id, hours) REFERENCES tdroute.schedule ON DELETE CASCADE
);
CREATE INDEX link_incident_link ON tdroute.link_incident (network_id, link_id);
CREATE INDEX link_incident_segment ON tdroute.link_incident (segment_id, ends_at);
CREATE INDEX link_incident_leader ON tdroute.link_incident (leader_id, id) WHERE leader_id IS NOT NULL;

CREATE VIEW tdroute.incident AS
SELECT coalesce(i.leader_id, i.id) AS id, n.name AS network,
    CASE WHEN i.leader_id IS NULL THEN i.link_id ELSE i.segment_id END AS link_id, i.starts_at, i.ends_at,
    coalesce(i.segment_time, i.travel_time)::double precision AS travel_time, i.note, i.hours AS repeat
FROM tdroute.link_incident i JOIN tdroute.network n ON n.id = i.network_id
WHERE i.leader_id IS NULL OR i.id = (SELECT min(o.id) FROM tdroute.link_incident o WHERE o.leader_id = i.leader_id);
COMMENT ON VIEW tdroute.incident IS 'Closures (travel_time is NULL) and slowdowns, from starts_at up to ends_at.';

CREATE FUNCTION tdroute.add_incident(network text, link text, starts_at timestamptz DEFAULT NULL,
    ends_at timestamptz DEFAULT NULL, travel_time double precision DEFAULT NULL, note text DEFAULT NULL)
RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target tdroute.link;
    result bigint;
    settings tdroute.network := tdroute._network(network);
    is_segment boolean;
BEGIN
    PERFORM tdroute._hold_links(settings.id);
    is_segment := EXISTS (SELECT FROM tdroute.segment_piece p WHERE p.network_id = settings.id AND p.segment_id = link)
        AND NOT EXISTS (SELECT FROM tdroute.link l WHERE l.network_id = settings.id AND l.link_id = link);
    IF NOT is_segment THEN
        target := tdroute._link(settings, link);
    END IF;
    starts_at := coalesce(starts_at, date_trunc('second', now()));
    IF ends_at <= starts_at THEN
        RAISE invalid_parameter_value USING MESSAGE = 'an incident must end after it starts',
            HINT = 'give the end a date if it is on another day';
    ELSIF NOT (travel_time > 0 AND travel_time <= 1e9) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('a slowdown cannot take %s seconds', travel_time),
            HINT = 'give a positive travel time, or none to close the link';
    END IF;
    IF is_segment THEN
        result := nextval(pg_get_serial_sequence('tdroute.link_incident', 'id'));
        INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, travel_time, note, segment_id,
            leader_id, segment_time, start_fraction, end_fraction)
        SELECT settings.id, p.link_id, add_incident.starts_at, nullif(add_incident.ends_at, 'infinity'),
            greatest(l.travel_time - p.free_flow, 0) + p.share * add_incident.travel_time, add_incident.note, link,
            result, add_incident.travel_time, p.start_fraction, p.end_fraction
        FROM tdroute.segment_piece p, tdroute._link(settings, p.link_id) l
        WHERE p.network_id = settings.id AND p.segment_id = link;
    ELSE
        INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, travel_time, note)
        VALUES (target.network_id, coalesce(target.part_of, link), starts_at, nullif(ends_at, 'infinity'),
            travel_time / coalesce(target.share, 1), note)
        RETURNING id INTO result;
    END IF;
    PERFORM tdroute._note_change(settings.id, 'incidents');
    RETURN result;
END $$;
COMMENT ON FUNCTION tdroute.add_incident IS
    'Close a link, or slow it to travel_time, from starts_at (default now) up to ends_at. Returns the id.';
CALL tdroute._accept_integer_ids('tdroute.add_incident', 'link');

CREATE FUNCTION tdroute.remove_incident(network text, id bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target integer := (tdroute._network(network)).id;
BEGIN
    PERFORM tdroute._hold_links(target);
    DELETE FROM tdroute.link_incident i WHERE i.network_id = target
        AND coalesce(i.leader_id, i.id) = remove_incident.id;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('unknown incident %s in network %L', id, network),
            HINT = 'list the incidents to see their ids';
    END IF;
    PERFORM tdroute._note_change(target, 'incidents');
END $$;
COMMENT ON FUNCTION tdroute.remove_incident IS 'Delete an incident by its id.';
