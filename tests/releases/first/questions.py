"""What the stored database is asked. Each function gives its answers by question, as JSON values."""

import json
from dataclasses import fields, is_dataclass
from datetime import datetime
from itertools import product

import psycopg

import tdroute

AS_OF = "2026-03-04T06:45Z"
DIRECTIONS = ("depart", "arrive", "guidance")
MODES = ("anticipatory", "quasi-dynamic", "static")
TREE_QUERIES = [
    """SELECT network, tree_set, root, node, pred, edge, agg_cost, arrive_at, as_of, optimal FROM tdroute.path_tree
       ORDER BY network, tree_set COLLATE "C", root, node""",
    "SELECT * FROM tdroute.path('town', 'home', 'work')",
    "SELECT * FROM tdroute.path('town', 'bridge', 'home', 'arrive anticipatory')",
    "SELECT * FROM tdroute.path('streets', 1, 4)",
    "SELECT * FROM tdroute.path('hub', 'A', 'C')",
    "SELECT * FROM tdroute.reachable('town', 'home', 500)",
    "SELECT * FROM tdroute.matrix('streets', '{1,4}', '{3,7}') ORDER BY 1, 2",
    "SELECT tdroute.travel_time('strict', 'home', 'work'), tdroute.travel_time('town', 'work', 'bridge', 'later')",
    *(
        f"""SELECT tdroute.next_link('town', 'home', 'work', at, 'guidance {mode}'),
                tdroute.next_link_after('town', 'highway', 'work', at, 'guidance {mode}')
            FROM generate_series('2026-03-04T06:45Z'::timestamptz, '2026-03-04T07:00Z', '5 minutes') at"""
        for mode in MODES
    ),
]
OTHER_QUERIES = [
    "SELECT network, node_id, lon, lat, zone, through FROM tdroute.network_node ORDER BY 1, 2",
    """SELECT network, link_id, from_node, to_node, travel_time, length_m, name, road_class, geometry
       FROM tdroute.network_link WHERE network <> 'hub' ORDER BY 1, link_id COLLATE "C" """,
    "SELECT network, link_id, count(*), sum(travel_time), max(observed_at) FROM tdroute.measurement GROUP BY 1, 2",
    "SELECT network, cause, link_id, observed_at, travel_time FROM tdroute.unusable_measurement",
    "SELECT id, network, link_id, starts_at, ends_at, travel_time, note FROM tdroute.incident ORDER BY 1",
    """SELECT network, tree_set, run_id, as_of, root_count, optimal, error, last_measured_at
       FROM tdroute.status ORDER BY run_id""",
    """SELECT link_id, tdroute.link_cost('town', link_id, '2026-03-04T06:55Z')
       FROM tdroute.network_link WHERE network = 'town' ORDER BY 1""",
]


def plain(value):
    """As JSON would give it back."""

    def simplified(item):
        if isinstance(item, datetime):
            return item.isoformat()
        if is_dataclass(item):
            return {field.name: getattr(item, field.name) for field in fields(item) if field.name[0] != "_"}
        return dict(item) if isinstance(item, tdroute.Tree) else item.tolist()

    return json.loads(json.dumps(value, default=simplified))


def rows_of(url, queries):
    with psycopg.connect(url, options="-c timezone=UTC") as connection:
        return {" ".join(query.split()): plain(connection.execute(query).fetchall()) for query in queries}


def from_trees(url):
    with tdroute.connect(url) as db:
        town = db.network("town")
        answers = {"tree": town.tree("home"), "next link": town.next_link("home", "work", "2026-03-04T07:50")}
    return rows_of(url, TREE_QUERIES) | plain(answers)


def from_the_rest(url):
    answers = {}
    with tdroute.connect(url) as db:
        for network in map(db.network, db.networks()):
            stored = network.settings, network.subnetworks(), network.tree_sets(), network.incidents()
            answers[f"definitions of {network.name}"] = stored
        for name, mode in product(("town", "strict"), MODES):
            answers[f"{mode} in {name}"] = db.network(name).route("home", "work", depart_at=AS_OF, mode=mode)
        town, streets = db.network("town"), db.network("streets")
        answers |= {
            "a wait": town.route("work", "bridge", depart_at="2026-03-04T08:10"),
            "arrive by": town.route("home", "work", arrive_by="2026-03-04T08:30", via=["village"]),
            "k routes": town.routes("home", "work", 3, depart_at=AS_OF),
            "in a subnetwork": town.route("home", "work", depart_at=AS_OF, subnetwork="main"),
            "learned spread": town.distribution(["highway"], depart_at=AS_OF),
            "expected route": town.expected_route("home", "village", depart_at=AS_OF),
            "round a ban": streets.route((10.0001, 0), (10.01, 0.0101), depart_at=AS_OF),
            "up to a bollard": streets.reachable(1, depart_at=AS_OF),
            "matrix": streets.matrix([1, 3], [4, 6], depart_at=AS_OF),
        }
    return rows_of(url, OTHER_QUERIES) | plain(answers)
