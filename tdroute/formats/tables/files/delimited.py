"""Delimited text: where its header is, and its rows."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from tdroute.formats.tables import units
from tdroute.formats.tables.columns import EVERY_OTHER, Columns, position
from tdroute.formats.tables.files.text import TextFile
from tdroute.model import limits
from tdroute.model.errors import InvalidInput
from tdroute.model.progress import Progress

REST_SEPARATOR = "\x00"  # no cell of a text file holds it
_BATCH_CELLS = 300_000
_BATCH_CHARACTERS = 32_000_000
_HEADER_SEARCH_LINES = 50
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]
    header_line: int  # 0 if the file has none
    units: Sequence[str] = ()  # the row below the header, if it holds units
    joins_rest: bool = False  # the last column joins all remaining cells

    @property
    def skipped_lines(self) -> int:
        return self.header_line + 1 if self.units else self.header_line


@dataclass
class Batch:
    cells: list[str]  # row after row
    lines: list[int]
    overfull: list[int]


def split_line(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])


def find_layout(file: TextFile, columns: Columns, mapped: Mapping[str, str], given: Sequence[str] | None) -> Layout:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    lines = list(islice(file.lines(), _HEADER_SEARCH_LINES))
    best: tuple[tuple[int, int, int], Layout] | None = None
    wide = [name for name, theirs in mapped.items() if theirs == EVERY_OTHER]
    for number, line in _possible_headers(lines):
        if given:
            delimiter = max(";\t|,", key=lambda mark: (line.count(mark) >= 2, mark != ","))
            return Layout(delimiter, list(given), number if "osm" in line.lower() else 0, joins_rest=True)
        is_spaced = not any(mark in line for mark in _DELIMITERS)
        for delimiter in f"{_DELIMITERS} " if is_spaced else _DELIMITERS:
            cells = split_line(line, delimiter)
            found = columns.match(cells, mapped).places
            missing = len(columns.missing(found | dict.fromkeys(wide, 0)))
            if wide and found:  # the other headings stand for one more column
                missing -= 1
            if delimiter == " " and len(found) < 2:  # a title, or the heading of a single column
                continue
            score = min(-missing, 0), len(found), len(cells) if number == 1 or found else 0
            if best is None or score > best[0]:
                best = score, Layout(delimiter, cells, number)
        if best and best[0][0] == 0:
            break
    if best is None:
        raise InvalidInput(f"{file.name}: the file is empty; it needs a header and rows")
    layout = best[1]
    if not wide and _is_data(layout.header, mapped):
        return Layout(layout.delimiter, [f"column {n + 1}" for n in range(len(layout.header))], layout.header_line - 1)
    below = split_line("".join(lines[layout.header_line :][:1]), layout.delimiter)
    has_more = any(line.strip(" \r\n" + _DELIMITERS) for line in lines[layout.header_line + 1 :])
    # GMNS's config has units as its only row of data.
    return replace(layout, units=below) if has_more and units.is_row_of_units(below) else layout


def _is_data(cells: list[str], mapped: Mapping[str, str]) -> bool:
    """Whether a column that is given by position has a number or a time where its name would be."""
    places = [place for theirs in mapped.values() if theirs not in cells and (place := position(theirs)) is not None]
    return any(re.match(r"\s*[+-]?\.?\d", cells[place]) for place in places if place < len(cells))


def _possible_headers(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with those that an open quote runs into, and the number of the last."""
    for index, line in enumerate(lines):
        ends = range(index + 1, len(lines) + 1) if re.search(r'(^|[,;\t|]) ?"[^"]*$', line) else ()
        end = next((end for end in ends if sum(part.count('"') for part in lines[index:end]) % 2 == 0), index + 1)
        if line.strip():
            yield end, " ".join(part.rstrip("\r\n") for part in lines[index:end])


def batches(file: TextFile, layout: Layout, progress: Progress) -> Iterator[Batch]:
    """Every row has as many cells as the header. There is at least one batch."""
    width, size = len(layout.header), 0

    def counted() -> Iterator[str]:
        nonlocal size
        for line in islice(file.lines(), layout.skipped_lines, None):
            size += len(line)
            yield line

    reader = csv.reader(counted(), delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    batch = Batch([], [], [])
    line = layout.skipped_lines + 1
    try:
        for row in reader:
            if len(batch.cells) >= _BATCH_CELLS or size > _BATCH_CHARACTERS:
                progress(f"reading {file.path.name}: line {line - 1:,}")
                yield batch
                batch, size = Batch([], [], []), 0
            if len(row) > width and layout.joins_rest:
                row[width - 1 :] = [REST_SEPARATOR.join(cell.strip() for cell in row[width - 1 :])]
            if len(row) != width:
                if any(cell.strip() for cell in row[width:]):
                    batch.overfull.append(line)
                is_comment = len(row) == 1 and row[0].startswith(("#", "```"))
                row = [""] * width if is_comment else (row + [""] * width)[:width]
            batch.cells += row
            batch.lines.append(line)
            line = layout.skipped_lines + reader.line_num + 1
    except csv.Error as error:
        raise InvalidInput(f"{file.name}, line {line}: its quotes do not pair up ({error}); fix the row") from None
    yield batch
