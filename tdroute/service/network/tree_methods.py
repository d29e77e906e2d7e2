"""The methods of `Network` for subnetworks, tree sets and published trees."""

from collections.abc import Iterable, Sequence
from typing import Literal, cast

from tdroute.jobs import housekeeping
from tdroute.jobs.traffic import tracking
from tdroute.jobs.trees.cycle import Cycle, root_rows
from tdroute.jobs.trees.shards import Threads
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import RunReport
from tdroute.model.answers.results import Tree
from tdroute.model.arguments import Direction, Id, Mode, as_id, as_ids, in_range, many
from tdroute.model.clock.times import Instant, to_seconds
from tdroute.model.definitions import Subnetwork, TreeSet
from tdroute.model.errors import TdrouteError, quoted
from tdroute.model.places import Place, as_pair, as_point
from tdroute.model.profiles import Profile
from tdroute.model.progress import Progress, silent
from tdroute.planning.routes.sites import nearest_node_id
from tdroute.repository.roads import networks, subnetworks
from tdroute.repository.trees import published, tree_sets
from tdroute.service.network.handle import Handle


class TreeMethods(Handle):
    def add_subnetwork(
        self,
        name: str,
        *,
        nodes: Iterable[Id] | None = None,
        links: Iterable[Id] | None = None,
        bbox: Sequence[float] | None = None,
        road_classes: Iterable[str] | None = None,
    ) -> Subnetwork:
        """Name the links that meet every criterion given.

        Args:
            name: The subnetwork's name.
            nodes: The ids of the nodes that its links run between.
            links: The ids of its links.
            bbox: The west, south, east and north edges of a box, in degrees.
            road_classes: The road classes of its links.

        Raises:
            AlreadyExists: The name is taken.
        """
        subnetwork = Subnetwork(
            as_id(name, "subnetwork name"),
            None if nodes is None else as_ids(nodes, "node id"),
            None if links is None else as_ids(links, "link id"),
            None if bbox is None else [in_range(corner, "a bounding box's corner", -180, 180) for corner in bbox],
            None if road_classes is None else as_ids(road_classes, "road class"),
        )
        with self._editing() as (connection, network):
            subnetworks.add(connection, network.id, subnetwork)
        return subnetwork

    def subnetworks(self) -> list[Subnetwork]:
        """The network's subnetworks."""
        with self._reading() as (connection, network):
            return subnetworks.all_of(connection, network.id)

    def drop_subnetwork(self, name: str) -> None:
        """Delete a subnetwork that no tree set uses.

        Args:
            name: The subnetwork's name.
        """
        with self._editing() as (connection, network):
            subnetworks.drop(connection, network.id, name)
            networks.note_change(connection, network.id, "structure")

    def add_tree_set(
        self,
        name: str,
        roots: Literal["zones", "all"] | Iterable[Place],
        *,
        subnetwork: str | None = None,
        mode: Mode = "anticipatory",
        direction: Direction = "depart",
        offset_seconds: int = 0,
        horizon_seconds: int = 3600,
        step_seconds: int = 60,
        profile: Profile | str | None = None,
    ) -> TreeSet:
        """Have every cycle compute and publish the trees of some roots.

        Args:
            name: The tree set's name.
            roots: "zones", "all", or places. Coordinates stand for the nearest node, as `tdroute.nearest_node` gives it
                in SQL.
            direction: "depart" for trips from the roots, "arrive" for trips to them, or "guidance" for the next link
                towards them.
            offset_seconds: How long after the cycle's instant the trips leave or arrive.
            horizon_seconds: How far ahead guidance reaches.
            step_seconds: The time from one tree of guidance to the next.

        Raises:
            AlreadyExists: The name is taken.
        """
        chosen: Literal["zones", "all"] | list[str]
        if isinstance(roots, str) and roots in ("zones", "all"):
            chosen = "zones" if roots == "zones" else "all"
        else:
            chosen = list(dict.fromkeys(self._root_ids(many(roots), subnetwork)))
        timing = (offset_seconds, horizon_seconds, step_seconds)
        order = TreeSet(as_id(name, "tree set name"), chosen, subnetwork, mode, direction, *timing, profile)
        self._profile(profile)
        self._cache.use(subnetwork, lambda traffic: root_rows(traffic.roads, order))
        with self._editing() as (connection, network):
            tree_sets.add(connection, network.id, order)
        return order

    def _root_ids(self, roots: list[Place], subnetwork: str | None) -> list[str]:
        def look_up(traffic: Traffic) -> list[str]:
            return [nearest_node_id(traffic.roads, root) for root in roots]

        if any(as_point(root) or as_pair(root) for root in roots):
            return self._cache.use(subnetwork, look_up)
        return as_ids(cast(list[Id], roots), "root")

    def tree_sets(self) -> list[TreeSet]:
        """The network's tree sets."""
        with self._reading() as (connection, network):
            return list(tree_sets.all_of(connection, network.id).values())

    def drop_tree_set(self, name: str) -> None:
        """Delete a tree set and its trees.

        Args:
            name: The tree set's name.
        """
        with self._editing() as (connection, network):
            tree_sets.drop(connection, tree_sets.id_of(connection, network.id, name))
        housekeeping.clean_up(self._server)

    def recompute(
        self, at: Instant | None = None, *, tree_set: str | None = None, progress: Progress = silent
    ) -> list[RunReport]:
        """Run one cycle: match waiting positions, then publish the tree sets, the standing trips and `link_state`.

        Args:
            at: The cycle's instant. The default is now.
            tree_set: The name of the only tree set to compute.

        Raises:
            TdrouteError: A tree set failed. The others are published all the same.
        """
        as_of = None if at is None else round(to_seconds(at, self.settings.tzinfo), 3)
        tracking.match_backlog(self._cache)
        reports = Cycle(self._cache, Threads(self._server), progress).run(as_of, tree_set)
        housekeeping.clean_up(self._server)
        if failures := [f"tree set {quoted(r.tree_set)} failed: {r.error}" for r in reports if r.error]:
            raise TdrouteError("; ".join(failures))
        return reports

    def tree(self, root: Place, tree_set: str = "default") -> Tree:
        """Read one tree from the latest published run.

        Args:
            root: One of the tree set's roots, as a place.
            tree_set: The name of the tree set.

        Raises:
            NotFound: The set has no such root, or no run yet.
        """
        root, tree_set = self._root_ids([root], None)[0], as_id(tree_set, "tree set name")
        with self._reading() as (connection, network):
            return published.tree(connection, self.name, root, tree_set, network.settings.tzinfo)

    def next_link(
        self, node: Id, destination: Id, at: Instant | None = None, *, tree_set: str = "default"
    ) -> str | None:
        """The link to take from a node, by the published guidance. It is None on arrival, or with no route.

        Args:
            node: The id of the node where the vehicle is.
            destination: The id of a root of the guidance.
            at: The instant at which the vehicle is there. The default is now.
            tree_set: The name of the tree set.
        """
        return self._guide(as_id(node, "node id"), destination, at, tree_set)

    def next_link_after(
        self,
        link: Id,
        destination: Id,
        at: Instant | None = None,
        *,
        tree_set: str = "default",
        came_by: Iterable[Id] = (),
    ) -> str | None:
        """Like `next_link`, for a vehicle at the end of a link, so that turn rules hold.

        Args:
            link: The id of the link that the vehicle leaves.
            destination: The id of a root of the guidance.
            at: The instant at which it leaves the link. The default is now.
            tree_set: The name of the tree set.
            came_by: The ids of the links before that one, in order, so that rules which span several links hold too.
        """
        return self._guide([*as_ids(came_by, "link id"), as_id(link, "link id")], destination, at, tree_set)

    def _guide(self, start: str | list[str], destination: Id, at: Instant | None, tree_set: str) -> str | None:
        root, tree_set = as_id(destination, "node id"), as_id(tree_set, "tree set name")
        with self._server.connect() as connection:
            instant = None if at is None else to_seconds(at, networks.get(connection, self.name).settings.tzinfo)
            return published.next_link(connection, self.name, start, root, instant, tree_set)
