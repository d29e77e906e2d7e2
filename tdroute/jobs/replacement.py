"""Renaming links and nodes when a network is replaced, so that what is stored by id stays with its road."""

from datetime import UTC, datetime

from tdroute.formats.networks.network_data import NetworkData
from tdroute.formats.tables.reading import Reading
from tdroute.model.errors import counted, listed
from tdroute.planning.matching import same_roads
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import renaming, road_tables
from tdroute.repository.roads.subnetworks import Scope

_WITH_MADE_NODES = ("road lines", "segments")


def follow_roads(connection: Connection, network_id: int, data: NetworkData, reading: Reading) -> None:
    """Call it before the new roads are stored."""
    if data.format == "OpenStreetMap" and road_tables.is_from_osm(connection, network_id):
        return  # such an id names its road's ends
    stored = road_tables.load(connection, Scope(network_id))
    if stored.links.is_empty():
        return
    found = same_roads.successors(stored, data, data.format not in _WITH_MADE_NODES, data.format == "TNTP")
    ending = f" until {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}Z"

    moved = _changed(found.links)
    reused = sorted(set(stored.links["link_id"]).intersection(data.links["link_id"]) - found.links.keys())
    # A link that an earlier replacement took out may have left its history under an id that is now wanted.
    set_aside = {link: link + ending for link in (*reused, *moved.values()) if link not in moved}
    if moved or reused:
        renaming.rename_links(connection, network_id, moved, set_aside)
    if moved:
        reading.warn(
            f"the file has other ids for {counted(len(moved), 'link')}: {_examples(moved)}. Histories, incidents and "
            "subnetworks followed the roads; feeds must use the new ids from now on"
        )
    if reused:
        reading.warn(
            f"the file gives the ids of {counted(len(reused), 'link')} to other roads: {listed(reused, 3)}. Those "
            f"start afresh, and the old measurements are kept under ids such as {reused[0] + ending!r}"
        )

    if moved_nodes := _changed(found.nodes):
        taken = {node: node + ending for node in moved_nodes.values() if node not in found.nodes}
        renaming.rename_nodes(connection, network_id, moved_nodes | taken)
        reading.note(
            f"the file has other ids for {counted(len(moved_nodes), 'node')}: {_examples(moved_nodes)}. Roots, "
            "standing trips and subnetworks followed them"
        )


def _changed(successors: dict[str, str]) -> dict[str, str]:
    return {old: new for old, new in successors.items() if old != new}


def _examples(moved: dict[str, str]) -> str:
    examples = [f"{old!r} is now {new!r}" for old, new in list(moved.items())[:3]]
    if len(moved) > len(examples):
        examples.append("and so on")
    return ", ".join(examples)
