DROP VIEW tdroute.link_state, tdroute.segment_measurement, tdroute.incident;
DROP TABLE tdroute.unusual_link, tdroute.state_chunk, tdroute.state_run;
ALTER TABLE tdroute.segment DROP name, DROP direction;
-- An incident becomes one for each of its links, unless it is on a segment.
WITH spread AS (DELETE FROM tdroute.link_incident WHERE record_id IS NOT NULL RETURNING *)
INSERT INTO tdroute.link_incident (id, network_id, link_id, starts_at, ends_at, travel_time, note, hours, segment_id,
    leader_id, segment_time, start_fraction, end_fraction) OVERRIDING SYSTEM VALUE
SELECT CASE WHEN rank() OVER (PARTITION BY r.id ORDER BY i.id) = 1 THEN r.id
        ELSE nextval('tdroute.link_incident_id_seq') END,
    i.network_id, i.link_id, i.starts_at, i.ends_at, i.travel_time, r.note, i.hours,
    CASE WHEN r.is_segment THEN r.link_id END, CASE WHEN r.is_segment THEN r.id END,
    CASE WHEN r.is_segment THEN r.travel_time END, i.start_fraction, i.end_fraction
FROM spread i JOIN tdroute.incident_record r ON r.id = i.record_id;
ALTER TABLE tdroute.link_incident DROP record_id;
DROP INDEX tdroute.link_incident_end;
CREATE INDEX link_incident_leader ON tdroute.link_incident (leader_id, id) WHERE leader_id IS NOT NULL;
DROP FUNCTION tdroute._incident_stretches;
DROP TABLE tdroute.incident_record;
DROP SEQUENCE tdroute.link_incident_number;
DROP FUNCTION tdroute._seconds_in, tdroute._weekly_changes, tdroute._check_incident, tdroute._spread_incident,
    tdroute._write_incident, tdroute.end_incident;
CREATE OR REPLACE VIEW tdroute.incident AS SELECT;
