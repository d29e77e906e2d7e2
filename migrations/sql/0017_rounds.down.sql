-- An older schema would answer a round as if it had no stops.
DELETE FROM tdroute.trip t WHERE (from_lon IS NULL AND from_node IS NULL)
    OR EXISTS (SELECT FROM tdroute.trip_stop s WHERE (s.network, s.trip_id) = (t.network, t.trip_id));
DROP VIEW tdroute.stop_eta;
DROP TABLE tdroute.trip_stop;
DROP FUNCTION tdroute._ask_stop;
ALTER TABLE tdroute.trip_answer DROP visits;
ALTER TABLE tdroute.trip DROP CONSTRAINT give_from_lon_and_lat_or_from_node, DROP vehicle_id,
    ADD CONSTRAINT give_from_lon_and_lat_or_from_node
        CHECK (num_nonnulls(from_lon, from_lat) = 2 * num_nulls(from_node));
