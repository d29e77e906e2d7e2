"""Importing a network's costs, all or nothing."""

import math
from dataclasses import replace
from functools import partial

import polars as pl

from tdroute.formats.networks import recognition
from tdroute.formats.networks.network_data import CostData
from tdroute.formats.tables.reading import Reading, Source
from tdroute.model.answers.reports import CostReport
from tdroute.model.errors import InvalidInput
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.repository.costs import cost_curves
from tdroute.repository.database.server import Server
from tdroute.repository.roads import change_log, networks, road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import segments


def read_costs(server: Server, network: networks.NetworkRow, source: Source, reading: Reading) -> CostData:
    with server.connect() as connection:
        pieces = segments.load_pieces(connection, network.id)
    settings = network.settings
    load_links = partial(_load_links, server, network.id)
    data = recognition.read_costs(source, load_links, pieces, settings.slice_seconds, reading)
    reading.require_options_used("costs", ("time_unit",))
    if len(data.typical) + len(data.distributions) and reading.file_zone != reading.zone:
        raise InvalidInput(
            f"clock times follow the network's time zone, {settings.timezone}; convert them and leave out --timezone"
        )
    return data


def import_costs(server: Server, name: str, source: Source, options: ReadOptions, progress: Progress) -> CostReport:
    # The file is read before the transaction begins, and again if the network has changed meanwhile.
    while True:
        with server.connect() as connection:
            network = networks.get(connection, name)
            read_at = networks.row_version(connection, name)
        settings = network.settings
        reading = Reading(options, settings.tzinfo, progress)
        data = read_costs(server, network, source, reading)
        with server.transaction() as connection:
            if networks.get(connection, name, "FOR NO KEY UPDATE") != network:
                continue
            if networks.row_version(connection, name) != read_at:
                continue
            progress(f"storing {data.point_count:,} cost points")
            cost_curves.store_imported(connection, network.id, data)
            since = -math.inf if len(data.typical) else min(data.dated["starts_at"], default=math.inf)
            change_log.note_change(connection, network.id, "costs", since)
            if data.slice_seconds != settings.slice_seconds:
                networks.configure(connection, network.id, replace(settings, slice_seconds=data.slice_seconds))
            break
    return CostReport(
        typical=data.typical["link_id"].n_unique(),
        dated=data.dated["link_id"].n_unique(),
        distributions=data.distributions["link_id"].n_unique(),
        **reading.summary(),
    )


def _load_links(server: Server, network_id: int, *columns: str) -> pl.DataFrame:
    with server.connect() as connection:
        return road_tables.load_links(connection, Scope(network_id), *columns)
