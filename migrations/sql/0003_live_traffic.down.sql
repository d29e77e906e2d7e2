CALL tdroute._drop_with_twins('link_cost', 'add_incident');
DROP VIEW tdroute.incident, tdroute.unusable_measurement, tdroute.measurement;
DROP FUNCTION tdroute._base_cost, tdroute._interpolate, tdroute.remove_incident, tdroute._hold_links,
    tdroute._link, tdroute._add_measurement;
