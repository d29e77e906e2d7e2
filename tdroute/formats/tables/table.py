"""Reading tables: files as people save them, and pandas or Polars frames.

It finds the header and hands out batches of text cells under tdroute's column names. `cells` turns
those into values.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from tdroute.formats.tables import units
from tdroute.formats.tables.columns import EVERY_OTHER, Columns, plain
from tdroute.formats.tables.files import contents, delimited
from tdroute.formats.tables.files.delimited import REST_SEPARATOR, Layout
from tdroute.formats.tables.files.frames import Rows
from tdroute.formats.tables.files.text import TextFile
from tdroute.formats.tables.reading import Reading, Source, Usage
from tdroute.model.errors import InvalidInput, listed, quoted

LINE = "_line"
OVERFULL = "_overfull"
_TOTAL = r"(?i)^(grand )?totals?:?$|^(gesamt|summe):?$"
_BATCH_CELLS = 300_000
_TIMES = ("observed_at", "time")


class MissingColumns(InvalidInput):
    def __init__(self, message: str, missing: Sequence[str] = (), header: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.missing, self.header = missing, header


class _Wide(NamedTuple):
    own: dict[str, int]  # the places of the ordinary columns
    key: str  # the column that the other headings go into
    value: str  # and that of their cells
    others: list[int]


class Table:
    """A table whose header has been found. Of an archive's or a workbook's tables, it is the one that fits.

    With `header` given, the table needs none of its own, and the last column joins all remaining cells.
    """

    def __init__(self, source: Source, columns: Columns, reading: Reading, header: Sequence[str] | None = None) -> None:
        self.reading = reading
        self.content = _fitting(source, columns, reading)
        self.name = self.content.name
        self.decided: dict[str, Any] = {}  # what a look at the whole table has settled
        if isinstance(self.content, TextFile):
            self._layout = delimited.find_layout(self.content, columns, reading.options.columns, header)
        else:
            self.content = _with_rest_joined(self.content, header) if header else self.content
            self._layout = Layout("", self.content.header, 0)
        self.key = self.content.key if isinstance(self.content, Rows) else None
        self.header, self.delimiter = self._layout.header, self._layout.delimiter or None
        self.use_columns(columns)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def is_layer(self) -> bool:
        return isinstance(self.content, Rows) and self.content.is_layer

    def where(self, line: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}"

    def heading(self, column: str) -> str:
        """What the file calls one of tdroute's columns."""
        return self.usage.header[self.columns[column]].strip()

    def unit_cell(self, column: str) -> str:
        """What the row of units has under a column, if there is such a row."""
        return "" if self._wide else "".join(self._layout.units[self.columns[column] :][:1])

    def pass_over(self, *columns: str) -> None:
        for column in columns:
            self.columns.pop(column, None)

    def use_key_as(self, column: str) -> None:
        """In place of what was found for that column. Without a key, the column is passed over."""
        self.pass_over(column)
        if self.key:
            self.columns[column] = self.key.place

    def use_columns(self, columns: Columns) -> None:
        given = self.reading.options.columns
        match = columns.match(self.header, given, self.key)
        self.columns, self._rivals, self.mapped = match.places, match.rivals, match.mapped
        self.usage = Usage(self.name, list(self.header), self.columns)
        self._wide: _Wide | None = None
        if value := next((name for name in columns.synonyms if given.get(name) == EVERY_OTHER), None):
            self._spread(value, columns)
        place = self.where(self._layout.header_line) if self._layout.header_line else self.name
        if missing := columns.missing(self.columns):
            raise MissingColumns(f"{place}: {self._what_is_missing(missing, columns)}", missing, self.header)
        self.reading.mapped.update(self.mapped)
        spelled = [plain(cell) for cell in self.usage.header]
        for column, index in self.columns.items():
            is_repeated = spelled[index] and spelled.count(spelled[index]) > 1
            if is_repeated and not (column in self.mapped and given[column][-1].isdigit()):
                raise InvalidInput(f"{place}: two columns are called {quoted(self.heading(column))}; remove one")
            if unit := units.named(self.unit_cell(column)) or units.split_heading(self.heading(column))[1]:
                self.decided[f"unit of {column}"] = unit

    def _spread(self, value: str, columns: Columns) -> None:
        """Read a wide table as if it had a row for each cell. Its headings are the links, or else the times."""
        key = "link_id"
        if "link_id" in self:
            key = next((name for name in _TIMES if name in columns.synonyms), key)
        taken = [*self.columns.values(), self.key.place if self.key else None]
        others = [index for index, name in enumerate(self.header) if name.strip() and index not in taken]
        if key != "link_id":  # a name or a length may stand between the id and the times
            others = [index for index in others if self.header[index].strip()[0].isdigit()]
        self._wide = _Wide(dict(self.columns), key, value, others)
        kept = [name for index, name in enumerate(self.header) if index not in others]
        self.columns.update({name: kept.index(self.header[index]) for name, index in self.columns.items()})
        self.columns.update({key: len(kept), value: len(kept) + 1})
        self.usage.header = [*kept, "the header", "the cells"]
        self.mapped = self.mapped | {value}

    def _what_is_missing(self, missing: list[str], columns: Columns) -> str:
        choices, *others = (need.split("|") for need in missing)
        found = f"no column {' or '.join(choices[:4])} among {listed(self.header, 12)}"
        if further := dict.fromkeys(other[0] for other in others if other[0] != choices[0]):
            found += f", and no {' and no '.join(further)}"
        are_numbers = sum(name.strip()[:1].isdigit() for name in self.header) >= 2
        has_time = any(name in self for name in _TIMES)
        if "speed_mph" in columns.synonyms and any(name in columns.synonyms for name in _TIMES):
            if (are_numbers and "link_id" in self) or (has_time and choices[0] == "link_id" and not self._has_values()):
                cells = "--column 'travel_time=*', 'speed_kmh=*' or 'speed_mph=*'"
                return f"{found}; for a table with a column per link or per time, say what its cells hold with {cells}"
            if are_numbers and not has_time and (self._wide or all(name.strip().isdigit() for name in self.header[1:])):
                return f"{found}; it seems to have a column per link, but no times. Add a column observed_at"
        if are_numbers and not self._wide:
            return f"{found}; if the file has no header, give the columns by position, as in --column {choices[0]}=2"
        cure = f"rename one, or map it with --column {choices[0]}=NAME"
        if "speed_kmh" in choices and (speed := next((name for name in self.header if "speed" in name.lower()), None)):
            cure = (
                f"give the unit of {quoted(speed)} with --column speed_kmh=NAME or --column speed_mph=NAME, or {cure}"
            )
        return f"{found}; {cure}"

    def _has_values(self) -> bool:
        return any(name.startswith(("travel_time", "speed")) for name in self.columns)

    def batches(self) -> Iterator[pl.DataFrame]:
        """Trimmed cells (null where empty) with their line numbers, without blank rows or a last row of totals."""
        self.reading.usages[self.name] = self.usage
        places = dict(self._wide.own if self._wide else self.columns)
        places |= {f"_rival {name}": place for name, place in self._rivals.items() if name in self}
        places |= {f"_cell {place}": place for place in (self._wide.others if self._wide else ())}
        names, previous = list(places), None
        text = pl.col(names).str.strip_chars().str.strip_chars("\ufeff\x1a")
        repeats_header = pl.all_horizontal(
            pl.col(name).eq_missing(self.header[index].strip()) for name, index in places.items()
        )
        for raw in self._raw_batches(places):
            if previous is not None:
                yield self._finished(previous)
            previous = raw.with_columns(text.replace("", None)).filter(
                ~pl.all_horizontal(pl.col(names).is_null()) & ~repeats_header
            )
        assert previous is not None
        first_column = min(places, key=places.__getitem__)
        if len(previous) > 1 and self.delimiter and re.match(_TOTAL, previous[first_column][-1] or ""):
            self.reading.note(f"{self.where(previous[LINE][-1])}: skipped the row of totals")
            previous = previous[:-1]
        yield self._finished(previous)

    def _finished(self, rows: pl.DataFrame) -> pl.DataFrame:
        for name, place in self._rivals.items():
            if f"_rival {name}" in rows.columns and (rows[name] != rows[f"_rival {name}"]).any():
                both = f"both {quoted(self.heading(name))} and {quoted(self.header[place].strip())}"
                raise InvalidInput(f"{self.name}: {both} could be {name}; choose with --column {name}=NAME")
        if not self._wide:
            return rows
        own, key, value, others = self._wide
        rows = rows.unpivot(
            [f"_cell {place}" for place in others], index=[*own, LINE, OVERFULL], variable_name=key, value_name=value
        )
        headings = {f"_cell {place}": self.header[place].strip() for place in others}
        return rows.drop_nulls(value).with_columns(pl.col(key).replace(headings), pl.col(value).cast(pl.String))

    def _raw_batches(self, places: dict[str, int]) -> Iterator[pl.DataFrame]:
        if isinstance(self.content, TextFile):
            for batch in delimited.batches(self.content, self._layout, self.reading.progress):
                columns = [
                    pl.Series(name, batch.cells[index :: len(self.header)], pl.String) for name, index in places.items()
                ]
                lines = pl.Series(LINE, batch.lines, pl.Int64)
                yield pl.DataFrame([*columns, lines, lines.is_in(batch.overfull).alias(OVERFULL)])
            return
        count = 0
        for columns in self.content.batches(list(places.values()), _BATCH_CELLS // len(places) + 1):
            rows = pl.DataFrame(dict(zip(places, columns, strict=True)))
            yield rows.with_columns((count + 1 + pl.int_range(pl.len())).alias(LINE), pl.lit(False).alias(OVERFULL))
            count += len(rows)


def _fitting(source: Source, columns: Columns, reading: Reading) -> contents.Content:
    parts = contents.parts_of(source, reading)
    fitting = []
    problems = []
    if len(parts) == 1:
        return next(iter(parts.values()))()
    for name, part in parts.items():
        try:
            fitting.append(Table(part(), columns, replace(reading, mapped=set())).content)
        except InvalidInput as problem:
            problems.append((name.lower().endswith(".csv"), str(problem)))
    if len(fitting) > 1:
        names = listed((each.name for each in fitting), width=300)
        raise InvalidInput(f"{reading.shown(source)} holds several such tables; give one of {names}")
    if not fitting:
        raise InvalidInput(f"none of the {len(parts)} tables in {reading.shown(source)} fits. {max(problems)[1]}")
    return fitting[0]


def _with_rest_joined(rows: Rows, header: Sequence[str]) -> Rows:
    (columns,) = rows.batches(range(rows.key.place if rows.key else len(rows.header)), size=2**32 - 1)
    frame, last = pl.DataFrame(columns), len(header) - 1
    rest = pl.concat_str(pl.nth(range(last, frame.width)).fill_null(""), separator=REST_SEPARATOR)
    frame = frame.select(pl.nth(range(last)), rest)
    return Rows(rows.name, frame.rename(dict(zip(frame.columns, header, strict=True))).lazy())
