"""The methods of `Network` for tree sets, cycles and published trees."""

from collections.abc import Iterable
from typing import Literal, cast

from tdroute.jobs import housekeeping
from tdroute.jobs.traffic import tracking
from tdroute.jobs.trees.cycle import Cycle, root_rows
from tdroute.jobs.trees.shards import Threads
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import RunReport
from tdroute.model.answers.results import Tree
from tdroute.model.arguments import Direction, Id, Mode, as_id, as_ids, many
from tdroute.model.clock.times import Instant, to_seconds
from tdroute.model.definitions import TreeSet
from tdroute.model.errors import TdrouteError, quoted
from tdroute.model.places import Place, as_pair, as_point
from tdroute.model.profiles import Profile
from tdroute.model.progress import Progress, silent
from tdroute.planning.routes.sites import nearest_node_id
from tdroute.repository.roads import networks
from tdroute.repository.trees import published, tree_sets
from tdroute.service.network.handle import Handle


class TreeMethods(Handle):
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
        name = as_id(name, "tree set name")
        order = TreeSet(
            name, chosen, subnetwork, mode, direction, offset_seconds, horizon_seconds, step_seconds, profile
        )
        # An unknown profile, subnetwork or root is refused now, and not in the next cycle.
        self._profile(profile)
        self._answer(lambda traffic: root_rows(traffic.roads, order), subnetwork)
        with self._editing() as (connection, network):
            tree_sets.add(connection, network.id, order)
        return order

    def _root_ids(self, roots: list[Place], subnetwork: str | None) -> list[str]:
        def look_up(traffic: Traffic) -> list[str]:
            return [nearest_node_id(traffic.roads, root) for root in roots]

        if any(as_point(root) or as_pair(root) for root in roots):
            return self._answer(look_up, subnetwork)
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
        root = self._root_ids([root], None)[0]
        tree_set = as_id(tree_set, "tree set name")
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
