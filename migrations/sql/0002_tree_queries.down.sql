DROP VIEW tdroute.network_link, tdroute.network_node, tdroute.status, tdroute.path_tree;
CALL tdroute._drop_with_twins('matrix', 'tree', 'reachable', 'path', 'travel_time');
DROP PROCEDURE tdroute._drop_with_twins, tdroute._accept_integer_ids;
DROP FUNCTION tdroute._tree_rows, tdroute._instant, tdroute._require_root, tdroute._vertex, tdroute._run,
    tdroute._network, tdroute._entry_slot, tdroute._entry_seconds;
