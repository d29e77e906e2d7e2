DROP VIEW tdroute.position_detail, tdroute.recorded_trip;
DROP TABLE tdroute.halted_pass, tdroute.logged_trip;
ALTER TABLE tdroute.vehicle_block DROP exits, DROP doubts, DROP contradictions;
ALTER TABLE tdroute.vehicle_position DROP accuracy_m, DROP ignition, DROP at_stop;
ALTER TABLE tdroute.network DROP stop_after_seconds;
