"""Recognise a network's format and read it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from tdroute.formats.networks import pgrouting, sumo, tntp
from tdroute.formats.networks.csv_folder import network
from tdroute.formats.networks.csv_folder.settings import read_settings
from tdroute.formats.networks.gmns import network as gmns
from tdroute.formats.networks.network_data import CostData, NetworkData
from tdroute.formats.networks.osm import network as osm
from tdroute.formats.networks.road_lines import network as road_lines
from tdroute.formats.networks.road_lines import values as road_values
from tdroute.formats.tables import plausibility
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.files import contents, file_types, text, xml_elements
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.formats.tables.table import Table
from tdroute.formats.traffic import costs, distributions, node_pairs, segments
from tdroute.model.errors import InvalidInput, TdrouteError, listed

_ANY_ROADS = Columns({**road_values.COLUMNS.synonyms, "reverse_cost": "reverse_cost_s"}, road_values.COLUMNS.required)
# osm2pgrouting has two columns for one-ways, and neither is needed.
_ANY_EDGES = Columns(
    {name: each for name, each in _ANY_ROADS.synonyms.items() if name != "oneway"}, _ANY_ROADS.required
)
_ANY_COSTS = Columns({**costs.COLUMNS.synonyms, **distributions.COLUMNS.synonyms}, costs.COLUMNS.required)

_UNITS = ("length_unit", "time_unit")
OPTIONS = {
    **dict.fromkeys(("CSV", "road lines", "segments", "OSMnx", "AequilibraE", "TransCAD"), _UNITS),
    **dict.fromkeys(("pgRouting", "osm2pgrouting", "osm2po"), ("time_unit",)),
    "TNTP": (*_UNITS, "crs"),
    "GMNS": ("length_unit", "crs"),
    "SUMO": ("crs",),
    "OpenStreetMap": (),
}

LinkLoader = Callable[..., pl.DataFrame]  # column names to a stored network's links


def stated_settings(source: Source, reading: Reading) -> dict[str, Any]:
    """What a CSV folder's settings.csv says."""
    if not is_path(source) or _is_osm(Path(source)) or not (path := contents.resolve(source, reading)[0]).is_dir():
        return {}
    tables = network.find_tables(path, ("links", "settings"))
    return read_settings(tables["settings"], reading) if len(tables) == 2 else {}


def read_network(source: Source, slice_seconds: int, reading: Reading, is_edge_query: bool = False) -> NetworkData:
    try:
        data = (pgrouting.read_network if is_edge_query else _read_any)(source, slice_seconds, reading)
    except TdrouteError as error:
        raise type(error)(reading.shown(error)) from None
    reading.require_options_used(data.format, OPTIONS[data.format])
    if data.format != "OpenStreetMap":
        plausibility.check_network(data, reading)
    return data


def _is_osm(path: Path) -> bool:
    return path.name.lower().endswith(osm.SUFFIXES) and os.path.isfile(path)  # noqa: PTH113  (it never raises)


def _read_any(source: Source, slice_seconds: int, reading: Reading) -> NetworkData:
    if not is_path(source):
        return _read_tables(source if isinstance(source, Mapping) else {"links": source}, slice_seconds, reading)
    path, layer = (Path(source), None) if _is_osm(Path(source)) else contents.resolve(source, reading)
    if path.is_dir():
        return _read_folder(path, slice_seconds, reading)
    return _read_file(path, layer, slice_seconds, reading)


def _read_tables(tables: Mapping[str, Source], slice_seconds: int, reading: Reading) -> NetworkData:
    if "link" in tables and tables.keys() <= set(gmns.TABLES):
        return gmns.read_network(tables, slice_seconds, reading)
    if "links" in tables:
        links = Table(tables["links"], _ANY_EDGES, replace(reading, mapped=set()))
        if tables.keys() == {"links"} and ("reverse_cost" in links or pgrouting.fits(links.header)):
            return pgrouting.read_network(links.content, slice_seconds, reading)
        links.use_columns(_ANY_ROADS)
        is_own = not (links.is_layer or network.LINKS.missing(links.columns) or "oneway" in links)
        if tables.keys() <= {"links", "nodes"} and not is_own and _has_enough(links):
            return road_lines.read_network(links.content, tables.get("nodes"), slice_seconds, reading)
        if "oneway" in links:
            reading.warn(
                f"{links.name}: beside other tables each row runs one way, whatever {links.heading('oneway')} says"
            )
    return network.read_network(tables, slice_seconds, reading)


def _has_enough(links: Table) -> bool:
    """Whether a table that is not all tdroute's own is one of roads, and not one with a misnamed column."""
    return bool({"geometry", "start_lon", "oneway"} & links.columns.keys() or road_values.layout_of(links.header))


def _read_file(path: Path, layer: str | None, slice_seconds: int, reading: Reading) -> NetworkData:
    if _is_osm(path):
        return osm.read_network(path, slice_seconds, reading)
    if xml_elements.root_name(path) == "net":
        return sumo.read_network(path, slice_seconds, reading)
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".tntp") or (name.endswith(".txt") and b"<NUMBER OF LINKS>" in text.head_of(path)):
        return tntp.read_network(tntp.network_file(path), slice_seconds, reading)
    if name in ("link.csv", "node.csv") and len(network.find_tables(path.parent, ("link", "node"))) == 2:
        return _read_tables(network.find_tables(path.parent, gmns.TABLES), slice_seconds, reading)
    if name == "links.csv" and len(network.find_tables(path.parent, network.TABLES)) > 1:
        reading.note(f"read {path.name} alone; import its folder to get the tables beside it too")
    return _read_tables({"links": path / layer if layer else path}, slice_seconds, reading)


def _read_folder(folder: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    for names, needed in ((network.TABLES, "links"), (gmns.TABLES, "link"), (("edges", "nodes"), "edges")):
        if needed in (tables := network.find_tables(folder, names)):
            tables = {
                name: path
                for name, path in tables.items()
                if name == needed or not path.is_file() or path.stat().st_size
            }
            read = {*tables.values(), *network.find_tables(folder, ("settings", "use_definition")).values()}
            if unread := sorted(path.name for path in folder.glob("*.[cC][sS][vV]*") if path not in read):
                reading.note(f"did not read {listed(unread)}; the tables that it reads are {', '.join(names)}")
            tables = {"links" if name == "edges" else name: path for name, path in tables.items()}
            return _read_tables(tables, slice_seconds, reading)
    files = [path for path in sorted(folder.iterdir()) if path.is_file()]
    networks = [path for path in files if _is_osm(path) or tntp.is_network_file(path) or ".net.xml" in path.name]
    networks = networks or [path for path in files if path.suffix.lower() in (".shp", ".gpkg", ".geojson")]
    if len(networks) == 1:
        return _read_file(networks[0], None, slice_seconds, reading)
    if folder in reading.unpacked.values():
        return _read_tables({"links": folder}, slice_seconds, reading)
    cure = (
        file_types.foreign(b"", folder.suffix.lower())
        or "it has no links.csv or GMNS link.csv; give the folder that does, or one network's file"
    )
    raise InvalidInput(f"{folder}: {cure}")


def read_costs(
    source: Source, load_links: LinkLoader, pieces: pl.DataFrame, slice_seconds: int, reading: Reading
) -> CostData:
    """Costs, distributions or typical speeds for a stored network, whose segments lie on `pieces`."""
    if node_pairs.is_speed_table(source, reading):
        return node_pairs.read_typical(source, load_links(*node_pairs.LINK_COLUMNS), slice_seconds, reading)
    links = load_links("travel_time", "length_m", "part_of")
    named = segments.among_links(links, pieces)
    if "probability" in Table(source, _ANY_COSTS, replace(reading, mapped=set())):
        data = CostData(slice_seconds, distributions=distributions.read_distributions(source, named, reading))
    else:
        data = costs.read_costs(source, named, slice_seconds, reading)
    return segments.onto_links(data, links, pieces) if len(pieces) else data
