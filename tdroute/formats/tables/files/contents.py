"""The tables that a path holds: one, or those of an archive, a workbook or a GeoPackage.

`download.zip/Readings.csv`, `book.xlsx/March` and `city.gpkg/roads` each name one of them.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from tdroute.formats.tables.files import archives, file_types, gis_layers, json_rows, text
from tdroute.formats.tables.files.frames import Rows
from tdroute.formats.tables.files.text import TextFile
from tdroute.formats.tables.reading import Reading, Source, is_frame, is_path
from tdroute.model.errors import InvalidInput, listed

Content = TextFile | Rows
Parts = dict[str, Callable[[], Content]]  # by name, each opened when it is first wanted
BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qmd", ".qpj")


def resolve(source: Source, reading: Reading) -> tuple[Path, str | None]:
    """A file or a folder that exists, and the layer that is wanted of it. An archive gives its folder."""
    path, layer = Path(source), None
    try:
        if not path.exists() and (holder := next((each for each in path.parents if each.is_file()), None)):
            inside, layer = resolve(holder, reading)[0], path.name
            if inside.is_dir():
                return _member(inside, path, reading), None
            path = holder
        path.stat()
    except (OSError, ValueError) as error:
        if "://" in str(source) or "password=" in str(source):  # not shown, as it may hold a password
            raise InvalidInput("a URL is not a file; download it, or for a database add a query with --edges") from None
        raise InvalidInput(f"{source}: {getattr(error, 'strerror', error)}; check the path") from None
    if path.suffix.lower() in BESIDE_A_SHAPEFILE and path.with_suffix(".shp").is_file():
        path = path.with_suffix(".shp")
    if path.is_file() and archives.is_archive(head := text.head_of(path)):
        path = archives.unpack(path, head, reading)
    return path, layer


def _member(folder: Path, wanted: Path, reading: Reading) -> Path:
    for name in (wanted.name, f"{wanted.name}.csv"):
        if (folder / name).is_file():
            return resolve(folder / name, reading)[0]
    raise InvalidInput(
        f"{wanted}: {reading.shown(folder)} holds only {listed(sorted(each.name for each in folder.iterdir()))}"
    )


def parts_of(source: Source, reading: Reading) -> Parts:
    if isinstance(source, TextFile | Rows) or is_frame(source):
        content = Rows.of_frame(source) if is_frame(source) else source
        return {content.name: lambda: content}
    if not is_path(source):
        raise InvalidInput(f"expected a file's path or a pandas or Polars frame, not {type(source).__name__}")
    path, layer = resolve(source, reading)
    if path.is_dir() and path not in reading.unpacked.values():
        raise InvalidInput(f"{path}: not a regular file; save the data to a file and give its path")
    parts = _parts_of_folder(path, reading) if path.is_dir() else _parts_of_file(path, reading)
    if layer is not None:
        parts = {name: part for name, part in parts.items() if name.endswith(f"/{layer}")}
        if not parts:
            raise InvalidInput(f"{source}: {path} has no such layer; it holds {listed(_parts_of_file(path, reading))}")
    if not parts:
        raise InvalidInput(f"{source}: it holds no table; check the file")
    return parts


def _parts_of_folder(folder: Path, reading: Reading) -> Parts:
    """Of all the files in a folder, but for archives."""
    files = [
        path for path in sorted(folder.iterdir()) if path.is_file() and path.suffix.lower() not in BESIDE_A_SHAPEFILE
    ]
    return {name: part for path in files for name, part in _parts_of_file(path, reading).items()}


def only_text(source: Source, reading: Reading) -> TextFile | None:
    """The source, if it is a single text file."""
    parts = list(parts_of(source, reading).values()) if is_path(source) else []
    content = parts[0]() if len(parts) == 1 else None
    return content if isinstance(content, TextFile) else None


def _parts_of_file(path: Path, reading: Reading) -> Parts:
    if path not in reading.opened:
        head, name = text.head_of(path), reading.shown(path)
        if file_types.is_layer(head):
            openers = _layers_of(path, head, reading)
        else:
            openers = {name: partial(_open, path, head, reading)}
        reading.opened[path] = {name: cache(opener) for name, opener in openers.items()}
    parts: Parts = reading.opened[path]
    return parts


def _layers_of(path: Path, head: bytes, reading: Reading) -> Parts:
    name = reading.shown(path)
    if path.suffix.lower() in (".gz", ".bz2"):
        packed = path
        path = reading.unpacked.add(path) / path.stem
        text.unpack_to(packed, path)
    layers = gis_layers.names(path, head, reading)
    is_alone = len(layers) == 1 and not head.startswith(b"SQLite")
    titles = {layer: name if is_alone else f"{name}/{layer}" for layer in layers}
    return {title: partial(gis_layers.read, path, layer, title, reading) for layer, title in titles.items()}


def _open(path: Path, head: bytes, reading: Reading) -> Content:
    name = reading.shown(path)
    if head.startswith(b"PAR1"):
        return Rows.of_parquet(path, name)
    if archives.is_archive(head):
        raise InvalidInput(f"{name}: this is an archive inside another; unpack it")
    if problem := file_types.foreign(head, path.suffix.lower()):
        raise InvalidInput(f"{name}: {problem}")
    if json_rows.is_json(head):
        return json_rows.read(path, head, reading)
    return TextFile(path, reading.options.encoding, reading.notes, name)
