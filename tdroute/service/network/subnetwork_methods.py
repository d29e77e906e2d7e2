"""The methods of `Network` for subnetworks, which are named selections of its links."""

from collections.abc import Iterable, Sequence

from tdroute.model.arguments import Id, as_id, as_ids, in_range
from tdroute.model.definitions import Subnetwork
from tdroute.repository.roads import change_log, subnetworks
from tdroute.service.network.handle import Handle


class SubnetworkMethods(Handle):
    def add_subnetwork(
        self,
        name: str,
        *,
        nodes: Iterable[Id] | None = None,
        links: Iterable[Id] | None = None,
        bbox: Sequence[float] | None = None,
        road_classes: Iterable[str] | None = None,
    ) -> Subnetwork:
        """Store a subnetwork. It has the links that meet every criterion given.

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
            change_log.note_change(connection, network.id, "structure")
