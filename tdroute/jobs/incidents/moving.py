"""Keeping incidents in their places when the network is replaced or a segment moves."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from tdroute.formats.tables.reading import Reading
from tdroute.loaded.incidents import stored
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import quoted
from tdroute.model.incidents import Laid, Location
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import segments

_NAMED = 20


def shapes_before(connection: Connection, network_id: int) -> dict[int, Location]:
    """By incident, the line of the link that it names. Call it before the roads are replaced."""
    networks.hold_links(connection, network_id, alone=True)
    named = {each.id: each.declared.location for each in incidents.open_records(connection, network_id)}
    lines = road_tables.lines_of(
        connection, Scope(network_id), [each.link_id for each in named.values() if each.link_id]
    )
    return {
        number: replace(place, link_id=None, geometry=line[0], name=line[1], direction=place.direction or "forward")
        for number, place in named.items()
        if (line := lines.get(place.link_id or ""))
    }


def lay_again(
    connection: Connection,
    network_id: int,
    roads: Roads,
    records: Iterable[incidents.Record],
    reading: Reading,
    shapes: Mapping[int, Location] = {},
) -> None:
    """An incident whose link is gone lies on that link's line from now on."""
    problems = []
    for record in records:
        declared, link_id = record.declared, record.declared.location.link_id
        is_gone = link_id and not (roads.has_link(link_id) or segments.stretches(connection, network_id, link_id))
        if is_gone and record.id in shapes:
            declared, is_gone = replace(declared, location=shapes[record.id]), False
        laid = Laid([], f"{quoted(link_id)} lies on no road any more") if is_gone else None
        laid = laid or stored.laid(connection, network_id, lambda: roads, declared)
        incidents.replace(connection, record.id, declared, laid)
        if laid and laid.problem:
            label = record.source_id or declared.note or declared.location.name
            problems.append(
                f"incident {record.id}{f' ({quoted(label)})' if label else ''} lost its place: {laid.problem}"
            )
    for problem in problems[:_NAMED]:
        reading.warn(problem)
    if len(problems) > _NAMED:
        reading.warn(f"so did {len(problems) - _NAMED:,} more; `tdroute incident list` shows their problems")
