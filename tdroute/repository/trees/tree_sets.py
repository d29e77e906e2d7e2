"""The standing orders for trees."""

from dataclasses import replace

from tdroute.model.definitions import TreeSet
from tdroute.model.errors import AlreadyExists, NotFound, listed, quoted
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import profiles

_COLUMNS = "name, root_rule, roots, subnetwork, mode, direction, offset_seconds, horizon_seconds, step_seconds"


def all_of(connection: Connection, network_id: int) -> dict[int, TreeSet]:
    """The network's tree sets by id."""
    query = f"SELECT id, {_COLUMNS}, profile FROM tdroute.tree_set WHERE network_id = %s ORDER BY name"
    rows = connection.execute(query, [network_id])
    return {
        set_id: replace(TreeSet(name, rule or roots, *rest), profile=profiles.from_text(profile))
        for set_id, name, rule, roots, *rest, profile in rows
    }


def id_of(connection: Connection, network_id: int, name: str) -> int:
    known = {tree_set.name: set_id for set_id, tree_set in all_of(connection, network_id).items()}
    if name not in known:
        raise NotFound(f"unknown tree set {quoted(name)}; the tree sets are: {listed(known)}")
    return known[name]


def add(connection: Connection, network_id: int, order: TreeSet) -> None:
    rule, roots = (order.roots, None) if isinstance(order.roots, str) else (None, order.roots)
    timing = (order.offset_seconds, order.horizon_seconds, order.step_seconds)
    added = connection.execute(
        f"""INSERT INTO tdroute.tree_set (network_id, {_COLUMNS}, profile) VALUES (%s{", %s" * 10})
            ON CONFLICT DO NOTHING""",
        [
            network_id,
            order.name,
            rule,
            roots,
            order.subnetwork,
            order.mode,
            order.direction,
            *timing,
            profiles.as_text(order.profile),
        ],
    )
    if not added.rowcount:
        raise AlreadyExists(f"tree set {quoted(order.name)} exists; drop it first, or choose another name")


def drop(connection: Connection, set_id: int) -> None:
    connection.execute("DELETE FROM tdroute.tree_set WHERE id = %s", [set_id])
