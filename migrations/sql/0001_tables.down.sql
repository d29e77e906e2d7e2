DROP FUNCTION tdroute._changes, tdroute._note_change;
DROP TABLE tdroute.scheduler_lease, tdroute.change, tdroute.tree_chunk, tdroute.run, tdroute.layout_vertex,
    tdroute.layout, tdroute.tree_set, tdroute.subnetwork, tdroute.link_incident, tdroute.rejected_measurement,
    tdroute.measurement_history, tdroute.distribution, tdroute.dated_cost, tdroute.typical_cost, tdroute.turn,
    tdroute.link, tdroute.node, tdroute.network;
DROP DOMAIN tdroute.seconds;
