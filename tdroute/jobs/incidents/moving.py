"""Keeping incidents in their places when the network is replaced or a segment moves."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from tdroute.formats.tables.reading import Reading
from tdroute.jobs.incidents import declaring
from tdroute.loaded.incidents import stored
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import quoted
from tdroute.model.incidents import Laid, Location
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, road_tables
from tdroute.repository.roads.subnetworks import Scope

_NAMED = 20


def shapes_before(connection: Connection, network_id: int) -> dict[int, Location]:
    """By incident, the line of the link that it names. Call it before the roads are replaced."""
    networks.hold_links(connection, network_id, alone=True)
    places = {record.id: record.declared.location for record in incidents.open_records(connection, network_id)}
    link_ids = [place.link_id for place in places.values() if place.link_id]
    lines = road_tables.lines_of(connection, Scope(network_id), link_ids)
    shapes = {}
    for incident_id, place in places.items():
        if place.link_id in lines:
            line, name = lines[place.link_id]
            direction = place.direction or "forward"
            shapes[incident_id] = replace(place, link_id=None, geometry=line, name=name, direction=direction)
    return shapes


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
        declared = record.declared
        is_gone = declaring.names_unknown_link(connection, network_id, roads, declared)
        if is_gone and record.id not in shapes:
            laid: Laid | None = Laid([], f"{quoted(declared.location.link_id)} lies on no road any more")
        else:
            if is_gone:
                declared = replace(declared, location=shapes[record.id])
            laid = stored.laid(connection, network_id, lambda: roads, declared)
        incidents.replace(connection, record.id, declared, laid)
        if laid and laid.problem:
            label = record.source_id or declared.note or declared.location.name
            title = f"incident {record.id} ({quoted(label)})" if label else f"incident {record.id}"
            problems.append(f"{title} lost its place: {laid.problem}")
    for problem in problems[:_NAMED]:
        reading.warn(problem)
    if len(problems) > _NAMED:
        reading.warn(f"so did {len(problems) - _NAMED:,} more; `tdroute incident list` shows their problems")
