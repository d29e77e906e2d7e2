DROP INDEX tdroute.link_incident_segment;
DROP INDEX tdroute.link_incident_leader;
DROP FUNCTION tdroute._link_history;
DROP FUNCTION tdroute._forget_measurement;
