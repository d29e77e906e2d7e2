DROP VIEW tdroute.trip_eta;
DROP TABLE tdroute.trip_answer, tdroute.trip;
DROP SEQUENCE tdroute.trip_clock;
DROP FUNCTION tdroute._ask_trip, tdroute.trip_path, tdroute.nearest_node;
DROP INDEX tdroute.node_latitude;
ALTER TABLE tdroute.node DROP handicap_m;
