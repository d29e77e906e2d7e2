DROP VIEW tdroute.position, tdroute.network_segment;
DROP FUNCTION tdroute._add_position, tdroute._delete_position, tdroute._make_room_for_positions,
    tdroute._add_readings, tdroute._follow_segments, tdroute._follow_closures;
DROP TABLE tdroute.vehicle_position, tdroute.vehicle_block, tdroute.segment, tdroute.segment_piece,
    tdroute.segment_reading;
DROP SCHEMA IF EXISTS tdroute_personal;
ALTER TABLE tdroute.link_incident DROP segment_id, DROP leader_id, DROP segment_time, DROP start_fraction, DROP
    end_fraction;
ALTER TABLE tdroute.network DROP position_retention_days;
