"""Tree sets, which say what trees each cycle computes."""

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


def add(connection: Connection, network_id: int, tree_set: TreeSet) -> None:
    rule, roots = (tree_set.roots, None) if isinstance(tree_set.roots, str) else (None, tree_set.roots)
    values = [
        network_id,
        tree_set.name,
        rule,
        roots,
        tree_set.subnetwork,
        tree_set.mode,
        tree_set.direction,
        tree_set.offset_seconds,
        tree_set.horizon_seconds,
        tree_set.step_seconds,
        profiles.as_text(tree_set.profile),
    ]
    placeholders = ", ".join("%s" for _ in values)
    query = f"""INSERT INTO tdroute.tree_set (network_id, {_COLUMNS}, profile) VALUES ({placeholders})
                ON CONFLICT DO NOTHING"""
    if not connection.execute(query, values).rowcount:
        raise AlreadyExists(f"tree set {quoted(tree_set.name)} exists; drop it first, or choose another name")


def drop(connection: Connection, set_id: int) -> None:
    connection.execute("DELETE FROM tdroute.tree_set WHERE id = %s", [set_id])
