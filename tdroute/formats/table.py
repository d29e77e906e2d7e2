"""The one reader of tables: CSV files as people save them, and pandas or Polars frames.

It finds the header and hands out batches of text cells under tdroute's column names. `cells` turns
those into values.
"""

import csv
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from tdroute.formats.text import TextFile
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, listed, quoted
from tdroute.model.forks import require_unforked
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.model.zones import time_zone

LINE = "_line"
OVERFULL = "_overfull"
REST_SEPARATOR = "\x00"  # no cell of a text file holds it
_BATCH_CELLS = 300_000
_BATCH_CHARACTERS = 32_000_000
_HEADER_SEARCH_LINES = 50
_DELIMITERS = ",;\t|"

Source = Any  # a path, or a pandas or Polars frame


@dataclass(frozen=True)
class Reading:
    """What the readers of one import share, and the notes that they leave for its summary."""

    options: ReadOptions = field(default_factory=ReadOptions)
    zone: ZoneInfo = field(default_factory=lambda: ZoneInfo("UTC"))
    progress: Progress = silent
    notes: list[str] = field(default_factory=list)
    mapped: set[str] = field(default_factory=set)  # the keys of `options.columns` that some table has met

    def __post_init__(self) -> None:
        require_unforked()

    @property
    def file_zone(self) -> ZoneInfo:
        """The zone of timestamps that have no offset."""
        return time_zone(self.options.timezone) if self.options.timezone else self.zone

    def require_options_used(self, kind: str, applying: Sequence[str]) -> None:
        """Refuse an option that had no effect, as the file was then not read the way the user meant."""
        for name in ("length_unit", "time_unit", "crs", "observed_at"):
            if getattr(self.options, name) is not None and name not in applying:
                raise InvalidInput(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")
        for ours, theirs in self.options.columns.items():
            if ours not in self.mapped:
                raise InvalidInput(
                    f"--column {ours}={theirs} fits no table; check that tdroute has a column {quoted(ours)} "
                    f"for {kind}, and that the file has {quoted(theirs)}"
                )

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)


@dataclass(frozen=True)
class Columns:
    """A kind of table: each column with its synonyms, best first, and what must be present.

    An entry of `required` such as "a|b" is met by either column.
    """

    synonyms: Mapping[str, str]
    required: Sequence[str]

    def match(self, header: Sequence[str], mapped: Mapping[str, str]) -> dict[str, int]:
        spelled = [_plain(cell) for cell in header]
        found = {
            name: spelled.index(_plain(theirs))
            for name, theirs in mapped.items()
            if name in self.synonyms and _plain(theirs) in spelled
        }
        for name, synonyms in self.synonyms.items():
            for spelling in map(_plain, (name, *synonyms.split())):
                if name not in found and spelling in spelled and spelled.index(spelling) not in found.values():
                    found[name] = spelled.index(spelling)
        return found

    def missing(self, found: Mapping[str, int]) -> list[str]:
        return [need for need in self.required if not any(name in found for name in need.split("|"))]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_frame(source: object) -> bool:
    return type(source).__name__ == "DataFrame"


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def split_line(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])


class Table:
    """A table whose header has been found.

    With `header` given, the table needs none of its own, and the last column joins all remaining cells.
    """

    def __init__(self, source: Source, columns: Columns, reading: Reading, header: Sequence[str] | None = None) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
        self.reading = reading
        self.decided: dict[str, str | None] = {}  # what a look at the whole table has settled
        self.delimiter: str | None = None
        self._header_line, self._joins_rest = 0, header is not None
        self._content: TextFile | pl.DataFrame
        if is_frame(source):
            self.name, self._content = "the table", _text_frame(source)
            if header:
                rest = pl.concat_str(
                    pl.nth(range(len(header) - 1, self._content.width)).fill_null(""), separator=REST_SEPARATOR
                )
                self._content = self._content.select(pl.nth(range(len(header) - 1)), rest)
                self._content.columns = list(header)
            self.header = self._content.columns
        elif is_path(source):
            self.name = str(source)
            self._content = TextFile(Path(source), reading.options.encoding, reading.notes)
            self.header = self._find_header(self._content, columns, header)
        else:
            raise InvalidInput(f"expected a file's path or a pandas or Polars frame, not {type(source).__name__}")
        self.use_columns(columns)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def where(self, line: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}"

    def note_unused_columns(self) -> "Table":
        used = self.columns.values()
        if unused := [name for index, name in enumerate(self.header) if index not in used and name.strip()]:
            self.reading.note(f"{self.name}: ignored the columns {listed(unused)}")
        return self

    def _find_header(self, file: TextFile, columns: Columns, given: Sequence[str] | None) -> list[str]:
        best: tuple[tuple[int, int], int, str, list[str]] | None = None
        for number, line in _possible_headers(file):
            if given and line.strip():
                self.delimiter = max(";\t|,", key=lambda mark: (line.count(mark) >= 2, mark != ","))
                self._header_line = number if "osm" in line.lower() else 0
                return list(given)
            for delimiter in _DELIMITERS:
                cells = split_line(line, delimiter)
                found = columns.match(cells, self.reading.options.columns)
                score = (-len(columns.missing(found)), len(found))
                if line.strip() and (best is None or score > best[0]):
                    best = (score, number, delimiter, cells)
            if best and best[0][0] == 0:
                break
        if best is None:
            raise InvalidInput(f"{self.name}: the file is empty; it needs a header and rows")
        _, self._header_line, self.delimiter, cells = best
        return cells

    def use_columns(self, columns: Columns) -> None:
        self.columns: dict[str, int] = columns.match(self.header, self.reading.options.columns)
        place = self.where(self._header_line) if self._header_line else self.name
        if missing := columns.missing(self.columns):
            choices = missing[0].split("|")
            cure = f"rename one, or map it with --column {choices[0]}=NAME"
            if "speed_kmh" in choices and (speed := next((n for n in self.header if "speed" in n.lower()), None)):
                cure = (
                    f"give the unit of {quoted(speed)} with --column speed_kmh=NAME or --column speed_mph=NAME, or "
                    + cure
                )
            raise InvalidInput(f"{place}: no column {' or '.join(choices[:4])} among {listed(self.header, 12)}; {cure}")
        spelled = [_plain(cell) for cell in self.header]
        given = self.reading.options.columns
        self.reading.mapped.update(name for name in given if name in self.columns and _plain(given[name]) in spelled)
        for index in self.columns.values():
            if spelled.count(spelled[index]) > 1:
                raise InvalidInput(f"{place}: two columns are called {quoted(self.header[index])}; remove one")

    def batches(self) -> Iterator[pl.DataFrame]:
        """Trimmed cells (null where empty) with their line numbers, without blank rows."""
        names = list(self.columns)
        text = pl.col(names).str.strip_chars().str.strip_chars("\ufeff\x1a")
        repeats_header = pl.all_horizontal(
            pl.col(name).eq_missing(self.header[index].strip()) for name, index in self.columns.items()
        )
        content = self._content
        for raw in self._file_batches(content) if isinstance(content, TextFile) else self._frame_batches(content):
            batch = raw.with_columns(text.replace("", None))
            yield batch.filter(~pl.all_horizontal(pl.col(names).is_null()) & ~repeats_header)

    def _frame_batches(self, frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
        yield frame.select(
            *(pl.nth(index).alias(name) for name, index in self.columns.items()),
            pl.int_range(1, pl.len() + 1).alias(LINE),
            pl.lit(False).alias(OVERFULL),
        )

    def _file_batches(self, file: TextFile) -> Iterator[pl.DataFrame]:
        width, size = len(self.header), 0

        def counted() -> Iterator[str]:
            nonlocal size
            for line in islice(file.lines(), self._header_line, None):
                size += len(line)
                yield line

        reader = csv.reader(counted(), delimiter=self.delimiter or ",", skipinitialspace=True, strict=True)
        cells: list[str] = []
        lines: list[int] = []
        overfull: list[int] = []
        line = self._header_line + 1
        try:
            for row in reader:
                if len(row) > width and self._joins_rest:
                    row[width - 1 :] = [REST_SEPARATOR.join(cell.strip() for cell in row[width - 1 :])]
                if len(row) != width:
                    if any(cell.strip() for cell in row[width:]):
                        overfull.append(line)
                    is_comment = len(row) == 1 and row[0].startswith(("#", "```"))
                    row = [""] * width if is_comment else (row + [""] * width)[:width]
                cells += row
                lines.append(line)
                line = self._header_line + reader.line_num + 1
                if len(cells) >= _BATCH_CELLS or size > _BATCH_CHARACTERS:
                    self.reading.progress(f"reading {file.path.name}: line {line - 1:,}")
                    yield self._frame(cells, lines, overfull)
                    cells, lines, overfull, size = [], [], [], 0
        except csv.Error as error:
            raise InvalidInput(f"{self.where(line)}: its quotes do not pair up ({error}); fix the row") from None
        yield self._frame(cells, lines, overfull)

    def _frame(self, cells: list[str], lines: list[int], overfull: list[int]) -> pl.DataFrame:
        width = len(self.header)
        return pl.DataFrame(
            [pl.Series(name, cells[index::width], pl.String) for name, index in self.columns.items()]
            + [pl.Series(LINE, lines, pl.Int64)]
        ).with_columns(pl.col(LINE).is_in(overfull).alias(OVERFULL))


def _possible_headers(file: TextFile) -> Iterator[tuple[int, str]]:
    """The first lines, each with those that an open quote runs into, and the number of the last of them."""
    lines = list(islice(file.lines(), _HEADER_SEARCH_LINES))
    for index, line in enumerate(lines):
        ends = range(index + 1, len(lines) + 1) if re.search(r'(^|[,;\t|]) ?"[^"]*$', line) else ()
        end = next((end for end in ends if sum(part.count('"') for part in lines[index:end]) % 2 == 0), index + 1)
        yield end, " ".join(part.rstrip("\r\n") for part in lines[index:end])


def _text_frame(frame: Any) -> pl.DataFrame:
    """A frame's cells as text, so that it is checked exactly as a file is."""
    if not isinstance(frame, pl.DataFrame):
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        frame = frame.loc[:, ~frame.columns.duplicated()]
        return pl.DataFrame(
            [
                text_column(str(name), column.astype(object).where(column.notna(), None).tolist())
                for name, column in frame.items()
            ]
        )
    return pl.DataFrame([_cast_to_text(column) for column in frame.iter_columns()])


def _cast_to_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return text_column(column.name, column.to_list())
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def text_column(name: str, values: Sequence[object]) -> pl.Series:
    # A whole float is an id that a missing value elsewhere in its column turned into a float.
    texts = [
        None if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
        for value in values
    ]
    try:
        return pl.Series(name, texts, pl.String)
    except UnicodeEncodeError:
        raise InvalidInput(f"the column {quoted(name)} holds text that is not Unicode; decode it first") from None
