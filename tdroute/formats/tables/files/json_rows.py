"""JSON documents, and JSON rows or lines as a table. A nested field's column is called as in `position.latitude`."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from tdroute.formats.tables.files.frames import Rows, text_column
from tdroute.formats.tables.files.text import TextFile, blocks
from tdroute.formats.tables.reading import Reading
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, listed

_MOST_JSON_BYTES = 256 * 2**20  # it is read whole
_ROWS_AT_ONCE, _MOST_COLUMNS, _MOST_DEPTH = 20_000, 500, 5


def load_json(path: Path, reading: Reading) -> Any:
    name = reading.shown(path)
    limits.enforce(sum(map(len, blocks(path))), _MOST_JSON_BYTES, f"{name}: bytes of JSON", "split it, or ask for less")
    encoding = TextFile(path, reading.options.encoding, reading.notes, name).encoding
    content = b"".join(blocks(path)).decode(encoding, "replace")
    try:
        return json.loads(content, strict=False)
    except json.JSONDecodeError as error:
        raise InvalidInput(f"{name}, line {error.lineno}: not valid JSON ({error.msg}); is it cut short?") from None
    except (RecursionError, ValueError):
        raise InvalidInput(f"{name}: its JSON is nested too deeply, or has an endless number; check the file") from None


def is_json(head: bytes) -> bool:
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    return bool(re.match(r'\s*(\{\s*"|\[\s*[{\]])', start))


def read(path: Path, head: bytes, reading: Reading) -> Rows:
    name = reading.shown(path)
    if re.search(rb"\}[ \r\0]*\n[\s\0]*\{", head):
        return as_table(name, _lines(TextFile(path, reading.options.encoding, reading.notes, name)))
    return as_table(name, _rows_in(load_json(path, reading), name))


def _lines(file: TextFile) -> Iterator[Any]:
    for number, line in enumerate(file.lines(), 1):
        try:
            rows = [json.loads(line, strict=False)] if line.strip() else []
        except (RecursionError, ValueError):
            raise InvalidInput(f"{file.name}, line {number}: not one whole JSON object; is it cut short?") from None
        for row in rows:
            yield from _entities(row) if _is_gtfs_feed(row) else [row]


def _is_gtfs_feed(document: Any) -> bool:
    return isinstance(document, dict) and "header" in document and isinstance(document.get("entity"), list)


def _entities(feed: dict[str, Any]) -> list[Any]:
    """Each with the feed's header, whose timestamp holds where they have none."""
    return [each | {"header": feed["header"]} if isinstance(each, dict) else each for each in feed["entity"]]


def _rows_in(document: Any, name: str) -> list[Any]:
    """A list of objects, the one such list in an object, or else that object itself."""
    if isinstance(document, list):
        return document
    if _is_gtfs_feed(document):
        return _entities(document)
    lists = {
        key: rows for key, rows in document.items() if rows and isinstance(rows, list) and isinstance(rows[0], dict)
    }
    if len(lists) > 1:
        raise InvalidInput(f"{name}: it has several lists of rows, {listed(lists)}; save the one that is wanted")
    return next(iter(lists.values()), [document])


def as_table(name: str, objects: Iterable[Any]) -> Rows:
    numbered = enumerate(objects, 1)
    parts = []
    columns = dict[str, None]()
    while batch := list(islice(numbered, _ROWS_AT_ONCE)):
        if number := next((number for number, row in batch if not isinstance(row, dict)), None):
            raise InvalidInput(f"{name}, row {number}: not a JSON object of fields")
        rows = [dict(_flattened(row, "")) for _, row in batch]
        columns |= dict.fromkeys(key for row in rows for key in row)
        limits.enforce(len(columns), _MOST_COLUMNS, f"{name}: different fields", "save it as a list of like rows")
        parts.append(pl.DataFrame([text_column(key, [row.get(key) for row in rows]) for key in columns]))
    if not columns:
        raise InvalidInput(f"{name}: it holds no rows")
    return Rows(name, pl.concat(parts, how="diagonal").lazy())


def _flattened(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in fields.items():
        name = prefix + key.encode(errors="replace").decode()
        if isinstance(value, dict) and prefix.count(".") < _MOST_DEPTH:
            yield from _flattened(value, name + ".")
        else:
            yield name, value
