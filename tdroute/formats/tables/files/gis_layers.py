"""GIS layers as tables, with their geometry in degrees."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from tdroute.formats.tables.columns import Key, plain
from tdroute.formats.tables.files import code_pages
from tdroute.formats.tables.files.frames import Rows, text_column
from tdroute.formats.tables.projection import transformer
from tdroute.formats.tables.reading import Reading
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, missing_extra

_LINES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
_FEW_FEATURES = 10_000


@contextmanager
def _library(name: str) -> Iterator[Any]:
    try:
        import pyogrio
    except ImportError as error:
        raise missing_extra(f"{name}: a GIS layer", "geo", "pyogrio", error) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # about measures and heights, which are not used
            yield pyogrio
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError, LookupError) as error:
        cure = "a shapefile needs its .shx and .dbf beside it" if name.lower().endswith(".shp") else "save it again"
        raise InvalidInput(f"{name}: cannot read the layer ({error}); {cure}") from None


def names(path: Path, head: bytes, reading: Reading) -> list[str]:
    if re.search(rb'(?is)"crs"\s*:\s*\{[^}]*"type"\s*:\s*"(link|url)"', head):  # GDAL would fetch it
        raise InvalidInput(f"{reading.shown(path)}: its crs is a link; take that out, and give --crs")
    with _library(reading.shown(path)) as pyogrio:
        return [name for name, _ in pyogrio.list_layers(path.resolve())]


def read(path: Path, layer: str, name: str, reading: Reading) -> Rows:
    """Lines get the column `geometry`, and points `lon` and `lat`. The features' own ids come last."""
    is_shapefile = path.suffix.lower() == ".shp"
    encoding = reading.options.encoding if is_shapefile else None
    is_guessed = is_shapefile and not encoding and not any(path.with_suffix(end).exists() for end in (".cpg", ".CPG"))
    if is_guessed:
        encoding = "latin-1"  # it keeps every byte, to be decoded later
    with _library(name) as pyogrio:
        about = pyogrio.read_info(path.resolve(), layer=layer, encoding=encoding)
        options = {"layer": layer, "encoding": encoding, "force_2d": True, "datetime_as_string": True}
        read_some = partial(pyogrio.raw.read, path.resolve(), return_fids=True, **options)
        fields, numbers, shapes, values = _all_features(read_some, about["features"], name)
    columns = [_texts(field, column) for field, column in zip(fields, values, strict=True)]
    rows = pl.DataFrame(_decoded(columns, name, reading) if is_guessed else columns)
    ids, is_layer = _own_ids(path, about, numbers), False
    if shapes is not None:
        shapes = _in_degrees(shapely.from_wkb(shapes, on_invalid="ignore"), about["crs"], name, reading)
        rows, is_line = _with_places(rows, shapes, name, reading)
        if is_line is not None:
            is_layer = True
            rows = rows.filter(is_line)
            ids = None if ids is None else ids.filter(is_line)
    if ids is None or plain(ids.name) in map(plain, rows.columns):
        return Rows(name, rows.lazy(), is_layer)
    if ids.has_nulls() or ids.is_duplicated().any():
        reading.warn(f"{name}: left out the features' own ids, as some are missing or used twice")
        return Rows(name, rows.lazy(), is_layer)
    return Rows(name, rows.with_columns(ids).lazy(), is_layer, Key(rows.width, about["driver"] == "GPKG"))


def _all_features(read_some: Callable[..., Any], stated_count: int, name: str) -> tuple[Any, Any, Any, Any]:
    """pyogrio allocates all the rows that it may read, and the count that a file states can be missing or stale."""
    most = max(stated_count, _FEW_FEATURES)
    while True:
        about, numbers, shapes, values = read_some(max_features=min(most, limits.LINKS) + 1)
        limits.enforce(len(numbers), limits.LINKS, f"{name}: features", "split the layer")
        if len(numbers) <= most:
            return about["fields"], numbers, shapes, values
        most *= 4


def _own_ids(path: Path, about: dict[str, Any], numbers: np.ndarray) -> pl.Series | None:
    """A GeoPackage's primary key, or GeoJSON's `id`, which GDAL does not list among the fields."""
    if about["driver"] == "GPKG" and about["fid_column"]:
        return _texts(about["fid_column"], numbers)
    if not about["driver"].startswith("GeoJSON") or "id" in about["fields"]:
        return None
    ids = _geojson_ids(path)
    if len(ids) != len(numbers):  # GDAL also reads text that is not quite JSON, and counts from 0 if that has no ids
        ids = [] if (numbers == np.arange(len(numbers))).all() else numbers.tolist()
    return text_column("id", ids) if any(each is not None for each in ids) else None


def _geojson_ids(path: Path) -> list[object]:
    """As written. Where one is missing or repeated, GDAL would make up a number, which may be another road's."""
    ids: list[object] = []

    def collect(member: dict[str, object]) -> None:
        if member.get("type") == "Feature" and ("geometry" in member or "properties" in member):
            ids.append(member.get("id"))

    with suppress(ValueError, RecursionError):
        json.loads(path.read_text("utf-8-sig", "replace"), object_hook=collect, strict=False)
    return ids


def _with_places(
    rows: pl.DataFrame, shapes: np.ndarray, name: str, reading: Reading
) -> tuple[pl.DataFrame, np.ndarray | None]:
    """Also says which features are lines, unless the layer is one of points."""
    kinds = shapely.get_type_id(shapes)
    if reading.any_shapes:
        return rows.with_columns(_as_wkt(shapes)), np.ones(len(shapes), np.bool_)
    if (kinds == shapely.GeometryType.POINT).any() and not np.isin(kinds, _LINES).any():
        return rows.with_columns(lon=shapely.get_x(shapes), lat=shapely.get_y(shapes)).fill_nan(None), None
    is_line = np.isin(kinds, _LINES) & ~shapely.is_empty(shapes)
    if len(shapes) and not is_line.any():
        raise InvalidInput(f"{name}: the layer has neither lines nor points; give the layer of road centre lines")
    if (~is_line).any():
        reading.note(f"{name}: skipped {(~is_line).sum():,} features that are no lines")
    return rows.with_columns(_as_wkt(shapes)), is_line


def _as_wkt(shapes: np.ndarray) -> pl.Series:
    return pl.Series("geometry", shapely.to_wkt(shapes, rounding_precision=7).tolist(), pl.String)


def _texts(field: str, column: np.ndarray) -> pl.Series:
    values = column.tolist()
    if column.dtype.kind == "f":
        values = [None if math.isnan(value) else value for value in values]
    return text_column(field, values)


def _decoded(columns: list[pl.Series], name: str, reading: Reading) -> list[pl.Series]:
    """A shapefile without a .cpg file is decoded as any other text is."""
    foreign = [text for column in columns for text in column.filter(column.str.contains(r"[^\x00-\x7f]")).unique()]
    sample = "\n".join(foreign).encode("latin-1")
    is_utf8 = sample.decode(errors="ignore").encode() == sample
    encoding = "utf-8" if is_utf8 else code_pages.western(sample, name, reading.notes)
    decoded = {text: text.encode("latin-1").decode(encoding, "replace") for text in foreign}
    return [column.replace(decoded) for column in columns] if decoded else columns


def _in_degrees(shapes: np.ndarray, stated: str | None, name: str, reading: Reading) -> np.ndarray:
    reading.applied.add("crs")
    if (crs := reading.options.crs or stated) and (convert := transformer(crs)):
        shapes = shapely.transform(shapes, lambda points: np.column_stack(convert(*points.T)))
        reading.note(f"{name}: converted its coordinates from {crs if len(crs) < 30 else 'the system that it states'}")
    if not (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
        raise InvalidInput(f"{name}: its coordinates give no longitudes and latitudes; name their system with --crs")
    return shapes
