"""Recognise a network's format and read it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from tdroute.formats import costs, csv_network, distributions, edges, node_pairs, segments, tntp
from tdroute.formats.csv_settings import read_settings
from tdroute.formats.gmns import network as gmns
from tdroute.formats.network_data import CostData, NetworkData
from tdroute.formats.osm import network as osm
from tdroute.formats.table import Columns, Reading, Source, Table, is_path
from tdroute.model.errors import InvalidInput, listed

_ANY_COSTS = Columns({**costs.COLUMNS.synonyms, **distributions.COLUMNS.synonyms}, costs.COLUMNS.required)

OPTIONS = {
    "CSV": ("length_unit", "time_unit"),
    "TNTP": ("length_unit", "time_unit", "crs"),
    "GMNS": ("length_unit", "crs"),
    "pgRouting": ("time_unit",),
    "OpenStreetMap": (),
}

LinkLoader = Callable[..., pl.DataFrame]  # column names to a stored network's links


def _checked_path(source: Source) -> Path:
    try:
        Path(source).stat()
    except (OSError, ValueError) as error:
        if "://" in str(source) or "password=" in str(source):  # not shown, as it may hold a password
            raise InvalidInput("a URL is not a file; download it, or for a database add a query with --edges") from None
        raise InvalidInput(f"{source}: {getattr(error, 'strerror', error)}; check the path") from None
    return Path(source)


def stated_settings(source: Source, reading: Reading) -> dict[str, Any]:
    """What a CSV folder's settings.csv says."""
    if not is_path(source) or not (path := _checked_path(source)).is_dir():
        return {}
    tables = csv_network.find_tables(path, ("links", "settings"))
    return read_settings(tables["settings"], reading) if len(tables) == 2 else {}


def read_network(source: Source, slice_seconds: int, reading: Reading) -> NetworkData:
    if not is_path(source):
        return _read_tables(source if isinstance(source, Mapping) else {"links": source}, slice_seconds, reading)
    path = _checked_path(source)
    return (_read_folder if path.is_dir() else _read_file)(path, slice_seconds, reading)


def _read_tables(tables: Mapping[str, Source], slice_seconds: int, reading: Reading) -> NetworkData:
    if tables.keys() == {"links"} and "reverse_cost" in Table(tables["links"], csv_network.LINKS, reading):
        return edges.read_network(tables["links"], slice_seconds, reading)
    if "link" in tables and tables.keys() <= set(gmns.TABLES):
        return gmns.read_network(tables, slice_seconds, reading)
    return csv_network.read_network(tables, slice_seconds, reading)


def _read_file(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    if path.name.lower().endswith(osm.SUFFIXES):
        return osm.read_network(path, slice_seconds, reading)
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".tntp"):
        return tntp.read_network(tntp.network_file(path), slice_seconds, reading)
    if name in ("link.csv", "node.csv") and len(csv_network.find_tables(path.parent, ("link", "node"))) == 2:
        return _read_tables(csv_network.find_tables(path.parent, gmns.TABLES), slice_seconds, reading)
    if name == "links.csv" and len(csv_network.find_tables(path.parent, csv_network.TABLES)) > 1:
        reading.note(f"read {path.name} alone; import its folder to get the tables beside it too")
    return _read_tables({"links": path}, slice_seconds, reading)


def _read_folder(folder: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    for names, needed in ((csv_network.TABLES, "links"), (gmns.TABLES, "link")):
        if needed in (tables := csv_network.find_tables(folder, names)):
            tables = {
                name: path for name, path in tables.items() if name == needed or _checked_path(path).stat().st_size
            }
            read = {*tables.values(), *csv_network.find_tables(folder, ("settings",)).values()}
            if unread := sorted(path.name for path in folder.glob("*.[cC][sS][vV]*") if path not in read):
                reading.note(f"did not read {listed(unread)}; the tables that it reads are {', '.join(names)}")
            return _read_tables(tables, slice_seconds, reading)
    if any(folder.glob("[lL]ink*.xls*")):
        raise InvalidInput(f"{folder} holds a workbook; save each sheet as CSV")
    if len(networks := [*folder.glob("*_net.tntp*"), *folder.glob("*.osm"), *folder.glob("*.osm.*")]) == 1:
        return _read_file(networks[0], slice_seconds, reading)
    raise InvalidInput(f"{folder} has no links.csv or GMNS link.csv; give the folder that does, or one network's file")


def read_costs(
    source: Source, load_links: LinkLoader, pieces: pl.DataFrame, slice_seconds: int, reading: Reading
) -> CostData:
    """Costs, distributions or typical speeds for a stored network, whose segments lie on `pieces`."""
    if node_pairs.is_speed_table(source, reading):
        return node_pairs.read_typical(source, load_links(*node_pairs.LINK_COLUMNS), slice_seconds, reading)
    links = load_links("travel_time", "length_m", "part_of")
    named = segments.among_links(links, pieces)
    if "probability" in Table(source, _ANY_COSTS, reading):
        data = CostData(slice_seconds, distributions=distributions.read_distributions(source, named, reading))
    else:
        data = costs.read_costs(source, named, slice_seconds, reading)
    return segments.onto_links(data, links, pieces) if len(pieces) else data
