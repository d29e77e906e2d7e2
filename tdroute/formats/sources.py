"""Recognise a network's format and read it."""

from collections.abc import Mapping
from pathlib import Path

from tdroute.formats import csv_network, tntp
from tdroute.formats.network_data import NetworkData
from tdroute.formats.table import Reading, Source, is_path
from tdroute.model.errors import InvalidInput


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
