CALL tdroute._drop_with_twins('next_link_along');
DROP FUNCTION tdroute._vertex_after, tdroute._walk_format_2, tdroute._least_cost, tdroute._is_on;
ALTER TABLE tdroute.layout_vertex DROP slot_owners, DROP slot_sources, DROP slot_ends, DROP slot_restarts;
ALTER TABLE tdroute.link_incident DROP hours;
DROP TABLE tdroute.link_rule, tdroute.schedule;
ALTER TABLE tdroute.link DROP ends_only, DROP tunnel, DROP roundabout, DROP part_of, DROP share;
ALTER TABLE tdroute.network DROP driving_side;
