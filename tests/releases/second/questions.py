"""What the stored database is asked. Each function gives its answers by question, as JSON values."""

import tdroute
from tests.releases.first.questions import plain, rows_of

AS_OF = "2026-03-04T06:45Z"
TREE_QUERIES = [
    """SELECT network, tree_set, root, node, pred, edge, agg_cost, arrive_at, as_of, optimal FROM tdroute.path_tree
       ORDER BY network, tree_set, root, node""",
    "SELECT * FROM tdroute.path('town', 1, 8)",
    "SELECT * FROM tdroute.path('town', 7, 2)",
    "SELECT * FROM tdroute.path('town', 5, 4, 'arrive')",
    "SELECT * FROM tdroute.path('plain', 'A', 'C')",
    """SELECT link_id, tdroute.next_link_along('town', ARRAY[link_id], 8, '2026-03-04T06:50Z')
       FROM tdroute.network_link WHERE network = 'town' ORDER BY link_id COLLATE "C" """,
    """SELECT trip_id, travel_time, expected_time, length_m, depart_at, arrive_at, as_of, error IS NULL, late, pending
       FROM tdroute.trip_eta WHERE trip_id <> 'unanswered' ORDER BY 1""",
    "SELECT * FROM tdroute.trip_path('town', 'now')",
]
OTHER_QUERIES = [
    """SELECT network, link_id, from_node, to_node, travel_time, length_m, name, road_class, geometry, ends_only,
       part_of FROM tdroute.network_link ORDER BY 1, link_id COLLATE "C" """,
    "SELECT network, segment_id, seq, link_id, start_fraction, end_fraction FROM tdroute.network_segment ORDER BY 2, 3",
    """SELECT network, link_id, count(*), sum(travel_time::numeric)::text, max(observed_at) FROM tdroute.measurement
       GROUP BY 1, 2 ORDER BY 1, link_id COLLATE "C" """,
    """SELECT network, vehicle_id, count(*), max(observed_at), max(lon), sum(speed_kmh), count(DISTINCT trip_id)
       FROM tdroute.position GROUP BY 1, 2 ORDER BY 1, 2""",
    "SELECT id, network, link_id, starts_at, ends_at, travel_time, note, repeat FROM tdroute.incident ORDER BY 1",
    """SELECT trip_id, from_lon, from_lat, from_heading, to_lon, to_lat, from_node, to_node, depart_at, arrive_by,
       notify_seconds FROM tdroute.trip ORDER BY 1""",
    "SELECT trip_id FROM tdroute.trip_eta WHERE pending",
    """SELECT network, tree_set, run_id, as_of, root_count, optimal, error, last_measured_at, position_backlog,
       matched_share FROM tdroute.status ORDER BY run_id""",
    """SELECT network, link_id, at, tdroute.link_cost(network, link_id, at, '2026-03-04T06:45Z')::text
       FROM tdroute.network_link,
           unnest('{2026-03-04T06:55Z, 2026-03-04T16:00Z, 2026-03-06T06:55Z}'::timestamptz[]) at
       ORDER BY 1, link_id COLLATE "C", 3""",
    "SELECT tdroute.nearest_node('town', 10.0101, 0.0052)",
]


def from_trees(url):
    with tdroute.connect(url) as db:
        town = db.network("town")
        answers = {"tree": town.tree(7), "trip": town.trip("late")}
    return rows_of(url, TREE_QUERIES) | plain(answers)


def from_the_rest(url):
    start, end = tdroute.Point(10.001, 0.01, heading=90), tdroute.Point(10.014, 0.005)
    answers = {}
    with tdroute.connect(url) as db:
        for network in map(db.network, db.networks()):
            answers[f"definitions of {network.name}"] = network.settings, network.tree_sets(), network.incidents()
        town = db.network("town")
        high_street = town.route(2, 3, depart_at=AS_OF).links[0]
        answers |= {
            "between points": town.route(start, end, depart_at=AS_OF),
            "on current traffic": town.route(start, end, depart_at=AS_OF, mode="quasi-dynamic"),
            "on a holiday": town.route(1, 4, depart_at="2026-03-06T07:45"),
            "in school hours": town.route(2, 6, depart_at="2026-03-04T08:00"),
            "after school hours": town.route(2, 6, depart_at="2026-03-04T09:00"),
            "slowed at night": town.route(3, 7, depart_at="2026-03-04T23:00", mode="static"),
            "a turn on a weekday": town.route(7, 2, depart_at="2026-03-04T08:00"),
            "a turn on a Sunday": town.route(7, 2, depart_at="2026-03-08T08:00"),
            "round a closed segment": town.route(3, 7, depart_at="2026-03-04T12:10"),
            "round a pair of speed 0": town.route(8, 7, depart_at=AS_OF),
            "in a repeating slowdown": town.route(8, 4, depart_at="2026-03-05T17:00"),
            "layers": town.explain_cost(high_street, AS_OF),
            "learned spread": town.distribution([high_street], depart_at=AS_OF),
            "matrix": town.matrix([start, 5], [end, 4], depart_at=AS_OF, lengths=True),
            "bundled": db.network("plain").route("A", "C", depart_at=AS_OF),
            "numbered from 1": db.network("layer").drive([1, 2, 3], depart_at=AS_OF),
        }
    return rows_of(url, OTHER_QUERIES) | plain(answers)
