"""Named selections of a network, and the SQL that limits a load to one."""

from dataclasses import astuple, dataclass
from typing import Any

from psycopg import sql

from tdroute.model.definitions import Subnetwork
from tdroute.model.errors import AlreadyExists, InvalidInput, NotFound, listed, quoted
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection

_COLUMNS = "name, nodes, links, bbox, road_classes"


@dataclass(frozen=True)
class Scope:
    """A whole network, or one subnetwork of it."""

    network_id: int
    subnetwork: Subnetwork | None = None

    def query(self, template: str, **values: object) -> sql.Composed:
        """Fill in `{network}`, the subqueries `{links}` and `{nodes}`, and `values` as literals."""
        return sql.SQL(template).format(network=self.network_id, links=self._links(), nodes=self._nodes(), **values)

    def rows(self, connection: Connection, template: str, **values: object) -> list[tuple[Any, ...]]:
        """Run a `query` that joins whole tables."""
        with hash_joins(connection):
            return connection.execute(self.query(template, **values), binary=True).fetchall()

    def _node_rules(self) -> list[sql.Composed]:
        rules = []
        if self.subnetwork and self.subnetwork.nodes is not None:
            rules.append(sql.SQL(" AND node_id = ANY ({}::text[])").format(self.subnetwork.nodes))
        if self.subnetwork and self.subnetwork.bbox is not None:
            box = sql.SQL(" AND lon BETWEEN {0} AND {2} AND lat BETWEEN {1} AND {3}")
            rules.append(box.format(*self.subnetwork.bbox))
        return rules

    def _link_rules(self) -> list[sql.Composed]:
        if self.subnetwork is None:
            return []
        lists = {"link_id": self.subnetwork.links, "road_class": self.subnetwork.road_classes}
        rule = sql.SQL(" AND {} = ANY ({}::text[])")
        return [rule.format(sql.Identifier(column), ids) for column, ids in lists.items() if ids is not None]

    def _select(self, columns: str, table: str, rules: list[sql.Composed]) -> sql.Composed:
        template = sql.SQL(f"(SELECT {columns} FROM tdroute.{table} WHERE network_id = {{}}{{}})")
        return template.format(self.network_id, sql.Composed(rules))

    def _links(self, columns: str = "*") -> sql.Composed:
        rules = self._link_rules()
        if node_rules := self._node_rules():
            inside = self._select("node_id", "node", node_rules)
            rules.append(sql.SQL(" AND from_node IN {0} AND to_node IN {0}").format(inside))
        if not rules:
            return self._select(columns, "link", [])
        # A link that belongs brings its parts, and a part its link, whose costs it shares.
        chosen = sql.SQL(
            """ AND link_id IN (
                SELECT unnest(ARRAY[link_id, part_of]) FROM {0} own UNION SELECT link_id FROM tdroute.link
                WHERE network_id = {1} AND part_of IN (SELECT link_id FROM {0} own))"""
        ).format(self._select("link_id, part_of", "link", rules), self.network_id)
        return self._select(columns, "link", [chosen])

    def _nodes(self) -> sql.Composed:
        if self.subnetwork is None:
            return self._select("*", "node", [])
        ends = self._links("unnest(ARRAY[from_node, to_node])")
        if not self._link_rules():
            ends = sql.SQL("({} UNION {})").format(ends, self._select("node_id", "node", self._node_rules()))
        return self._select("*", "node", [sql.SQL(" AND node_id IN {}").format(ends)])


def all_of(connection: Connection, network_id: int) -> list[Subnetwork]:
    query = f"SELECT {_COLUMNS} FROM tdroute.subnetwork WHERE network_id = %s ORDER BY name"
    return [Subnetwork(*row) for row in connection.execute(query, [network_id])]


def scope_of(connection: Connection, network_id: int, name: str | None) -> Scope:
    if name is None:
        return Scope(network_id)
    known = {subnetwork.name: subnetwork for subnetwork in all_of(connection, network_id)}
    if name not in known:
        raise NotFound(f"unknown subnetwork {quoted(name)}; the subnetworks are: {listed(known)}")
    return Scope(network_id, known[name])


def _require_known(connection: Connection, network_id: int, column: str, values: list[str]) -> None:
    """Refuse any of `values` that no `node_id`, `link_id` or `road_class` in the network has."""
    rows = "{nodes}" if column == "node_id" else "{links}"
    template = (
        "SELECT value FROM unnest({values}::text[]) value "
        f"WHERE NOT EXISTS (SELECT FROM {rows} r WHERE r.{column} = value)"
    )
    if unknown := [value for (value,) in Scope(network_id).rows(connection, template, values=values)]:
        noun = column.removesuffix("_id").replace("_", " ")
        raise NotFound(f"unknown {noun} {listed(unknown)} in the network")


def add(connection: Connection, network_id: int, subnetwork: Subnetwork) -> None:
    lists = {"node_id": subnetwork.nodes, "link_id": subnetwork.links, "road_class": subnetwork.road_classes}
    for column, values in lists.items():
        _require_known(connection, network_id, column, values or [])
    if not Scope(network_id, subnetwork).rows(connection, "SELECT FROM {links} l LIMIT 1"):
        cure = "a bounding box is west,south,east,north and needs nodes with lon and lat"
        raise InvalidInput(f"the selection holds no link; {cure if subnetwork.bbox else 'both ends must be in it'}")
    query = f"INSERT INTO tdroute.subnetwork (network_id, {_COLUMNS}) VALUES (%s, %s, %s, %s, %s, %s)"
    if not connection.execute(query + " ON CONFLICT DO NOTHING", [network_id, *astuple(subnetwork)]).rowcount:
        raise AlreadyExists(f"subnetwork {quoted(subnetwork.name)} exists; drop it first, or choose another name")


def drop(connection: Connection, network_id: int, name: str) -> None:
    scope_of(connection, network_id, name)
    query = "SELECT name FROM tdroute.tree_set WHERE network_id = %s AND subnetwork = %s"
    if users := [user for (user,) in connection.execute(query, [network_id, name])]:
        raise InvalidInput(f"subnetwork {quoted(name)} is used by tree set {listed(users)}; drop that first")
    connection.execute("DELETE FROM tdroute.subnetwork WHERE network_id = %s AND name = %s", [network_id, name])
