"""A stored network as the tables that an export writes."""

import polars as pl

from tdroute.formats.networks.network_data import TYPICAL, CostData, NetworkData, assemble, conform
from tdroute.repository.costs import cost_curves, learned_models
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, road_tables
from tdroute.repository.roads.subnetworks import Scope


def load(connection: Connection, network: networks.NetworkRow) -> NetworkData:
    scope = Scope(network.id)
    weeks = cost_curves.export_typical(connection, scope)
    inferred = learned_models.inferred_weeks(connection, scope)
    stored = CostData(
        network.settings.slice_seconds,
        weeks if inferred is None else pl.concat((weeks, conform(inferred, TYPICAL))),
        cost_curves.export_dated(connection, scope),
        # Learned distributions are factors on the forecast, which distributions.csv cannot hold.
        cost_curves.load_distributions(connection, scope).filter(learned=False),
    )
    data = road_tables.load(connection, scope, with_osm_nodes=True)
    return assemble("CSV", data.links, data.nodes, stored, data.turns, data.rules)
