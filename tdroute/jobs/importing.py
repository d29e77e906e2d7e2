"""Importing a network, all or nothing."""

import shlex
from dataclasses import dataclass, replace
from typing import Any

from tdroute.formats.networks import recognition
from tdroute.formats.networks.network_data import NetworkData
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.formats.tables.times import opening_hours
from tdroute.jobs import hours, replacement
from tdroute.jobs.incidents import moving
from tdroute.jobs.traffic import segment_import
from tdroute.loaded.cache import copy_of_roads
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.reports import ImportReport
from tdroute.model.clock.schedules import Schedule
from tdroute.model.definitions import Settings, TreeSet
from tdroute.model.errors import AlreadyExists, InvalidInput, counted, quoted
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.planning.connectivity import note_gaps
from tdroute.repository.costs import bookings, cost_curves, incidents
from tdroute.repository.database.server import Connection, Server
from tdroute.repository.roads import edge_query, networks, road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.trees import tree_sets

_MOST_NODES_AS_ROOTS = 2000


@dataclass(frozen=True)
class ImportRequest:
    """What to import. `given` holds the settings that the user chose; a replaced network keeps its others."""

    source: Source
    edge_sql: str | None
    given: dict[str, Any]
    options: ReadOptions
    progress: Progress


def read_network(
    server: Server, request: ImportRequest, stored: Settings | None
) -> tuple[NetworkData, Roads, Settings, Reading]:
    source, given = request.source, request.given
    first = Reading(request.options)
    if request.edge_sql is None:
        given = recognition.stated_settings(source, first) | given
    elif isinstance(source, str | None):
        source = edge_query.fetch(source or server.url, request.edge_sql)
    else:
        raise InvalidInput("with an edge query, the source is a database's URL, or None for tdroute's own database")
    settings = replace(stored or Settings(), **given)
    reading = Reading(request.options, settings.tzinfo, request.progress, unpacked=first.unpacked)
    data = recognition.read_network(source, settings.slice_seconds, reading, request.edge_sql is not None)
    if data.links.is_empty():
        origin = source if is_path(source) else "the table"
        raise InvalidInput(f"{origin}: found no link that a car can use; {'; '.join(reading.notes)}")
    request.progress("checking how the nodes connect")
    settings = replace(settings, driving_side=settings.driving_side or data.driving_side)
    loaded = Roads(data, settings.driving_side, "the network")
    note_gaps(loaded, data.format, reading)
    return data, loaded, settings, reading


def stored_settings(server: Server, name: str) -> Settings | None:
    with server.connect() as connection:
        return networks.get(connection, name).settings if name in networks.names(connection) else None


def import_network(server: Server, name: str, request: ImportRequest, replacing: bool) -> ImportReport:
    # The file is read before the transaction begins, and again if the settings that it was read by have changed.
    while True:
        stored = stored_settings(server, name)
        if stored and not replacing:
            raise AlreadyExists(f"network {quoted(name)} exists; use --replace to replace it, or choose another name")
        data, loaded, settings, reading = read_network(server, request, stored)
        locale = opening_hours.Locale.of(settings, data.centre)
        timed = opening_hours.expand_all(data.rules["hours"].drop_nulls(), locale)
        with server.transaction() as connection:
            is_new = networks.create(connection, name, settings)
            network = networks.get(connection, name, "FOR NO KEY UPDATE")
            if is_new or network.settings == stored:
                shapes = moving.shapes_before(connection, network.id)
                _store(connection, replace(network, settings=settings), data, timed, reading)
                _store_handicaps(connection, network.id, loaded)
                hours.work_out_again(connection, name)
                segment_import.lay_again(connection, network.id, loaded, reading)
                open_incidents = incidents.open_records(connection, network.id)
                moving.lay_again(connection, network.id, loaded, open_incidents, reading, shapes)
                copy = copy_of_roads(connection, Scope(network.id), settings)
                break
    report = report_of(data, loaded, reading)
    del data  # preparing needs the memory
    if loaded.is_large:
        request.progress("preparing the roads")
        loaded.title = f"network {quoted(name)}"
        copy.load_or_make(lambda: loaded.prepared_as(copy))
    return report


def report_of(data: NetworkData, loaded: Roads, reading: Reading) -> ImportReport:
    return ImportReport(
        format=data.format,
        nodes=len(data.nodes),
        zones=int(data.nodes["zone"].sum()),
        links=len(data.links),
        turn_rules=len(data.turns) + int((data.rules["links"].list.len() > 1).sum()),
        cost_points=data.costs.point_count,
        connected_nodes=int(loaded.connected.sum()),
        **reading.summary(),
    )


def _store(
    connection: Connection,
    network: networks.NetworkRow,
    data: NetworkData,
    timed: dict[str, Schedule],
    reading: Reading,
) -> None:
    before = road_tables.count_attached(connection, network.id)
    replacement.follow_roads(connection, network.id, data, reading)
    road_tables.store(connection, network.id, data, timed, reading.progress)
    if cancelled := bookings.drop_all(connection, network.id):
        reading.warn(
            f"cancelled {counted(cancelled, 'booking')} on the old roads; the next cycle books standing trips again"
        )
    reading.progress("storing the costs")
    cost_curves.store_imported(connection, network.id, data.costs)
    after = road_tables.count_attached(connection, network.id) if any(before.values()) else before
    for what, count in after.items():
        if count < before[what]:
            reading.note(f"{what}: {count:,} now, {before[what]:,} before the replacement")
    networks.configure(connection, network.id, replace(network.settings, slice_seconds=data.costs.slice_seconds))
    if not tree_sets.all_of(connection, network.id):
        _add_default_set(connection, network, data, reading)


def _add_default_set(connection: Connection, network: networks.NetworkRow, data: NetworkData, reading: Reading) -> None:
    zones = int(data.nodes["zone"].sum())
    if 0 < zones * len(data.nodes) <= limits.TREE_ENTRIES:
        tree_sets.add(connection, network.id, TreeSet("default", "zones"))
    elif len(data.nodes) <= _MOST_NODES_AS_ROOTS:
        tree_sets.add(connection, network.id, TreeSet("default", "all"))
    elif zones:
        cure = f"choose some with: tdroute trees add {shlex.quote(network.name)} default --roots ID,ID"
        reading.note(f"made no tree set, as the network has too many zones; {cure}")


def add_handicaps(server: Server) -> None:
    """For the networks that were imported before SQL could find a nearest node."""
    with server.connect() as connection:
        for name in networks.names(connection):
            network = networks.get(connection, name)
            if road_tables.centre(connection, network.id):
                data = road_tables.load(connection, Scope(network.id))
                _store_handicaps(connection, network.id, Roads(data, network.settings.driving_side, name))


def _store_handicaps(connection: Connection, network_id: int, roads: Roads) -> None:
    road_tables.store_handicaps(connection, network_id, roads.node_names.series(), roads.node_index.handicaps_m)
