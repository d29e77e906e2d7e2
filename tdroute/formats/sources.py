"""Recognise a network's format and read it."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from tdroute.formats import costs, csv_network, distributions, tntp
from tdroute.formats.network_data import CostData, NetworkData
from tdroute.formats.table import Columns, Reading, Source, Table, is_path
from tdroute.model.errors import InvalidInput

_ANY_COSTS = Columns({**costs.COLUMNS.synonyms, **distributions.COLUMNS.synonyms}, costs.COLUMNS.required)


def read_network(source: Source, slice_seconds: int, reading: Reading) -> NetworkData:
    if not is_path(source):
        tables = source if isinstance(source, Mapping) else {"links": source}
        return csv_network.read_network(tables, slice_seconds, reading)
    path = Path(source)
    try:
        path.stat()
        if path.is_dir():
            return _read_folder(path, slice_seconds, reading)
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror}; check the path") from None
    return _read_file(path, slice_seconds, reading)


def _read_file(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".tntp"):
        return tntp.read_network(tntp.network_file(path), slice_seconds, reading)
    if name == "links.csv" and len(csv_network.find_tables(path.parent, csv_network.TABLES)) > 1:
        reading.note(f"read {path.name} alone; import its folder to get the tables beside it too")
    return csv_network.read_network({"links": path}, slice_seconds, reading)


def _read_folder(folder: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    tables = csv_network.find_tables(folder, csv_network.TABLES)
    if "links" in tables:
        return csv_network.read_network(tables, slice_seconds, reading)
    if len(networks := list(folder.glob("*_net.tntp*"))) == 1:
        return _read_file(networks[0], slice_seconds, reading)
    raise InvalidInput(f"{folder} has no links.csv; give the folder that holds it, or one network's file")


def read_costs(source: Source, links: pl.DataFrame, slice_seconds: int, reading: Reading) -> CostData:
    """Costs or distributions for a stored network's `links`."""
    if "probability" in Table(source, _ANY_COSTS, reading):
        return CostData(slice_seconds, distributions=distributions.read_distributions(source, links, reading))
    return costs.read_costs(source, links, slice_seconds, reading)
