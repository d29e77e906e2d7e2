DROP FUNCTION tdroute._slot_without_waiting, tdroute._space_holder, tdroute._has_trees, tdroute._require_trees,
    tdroute._why_no_trees, tdroute._wall_clock, tdroute._standby_snapshot;
DROP TABLE tdroute.zone_offset;
ALTER TABLE tdroute.change DROP margin_seconds;
ALTER TABLE tdroute.tree_chunk RESET (autovacuum_vacuum_cost_delay);
ALTER TABLE tdroute.rejected_measurement REPLICA IDENTITY DEFAULT;
