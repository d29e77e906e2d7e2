"""The column allowed_uses, and the groups of uses that it may name."""

import re
from dataclasses import dataclass

import polars as pl

from tdroute.formats.tables.cells import Cells, read_all
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table

_CARS = r"(?i)\b(all|any|auto|autos|automobile|cars?|sov|vehicles?|motor_?vehicles?|drive)\b"
_GROUPS = Columns({"use_group": "", "uses": ""}, ("use_group", "uses"))


@dataclass(frozen=True)
class Uses:
    groups: dict[str, bool]  # whether each has cars

    @classmethod
    def read(cls, source: Source | None, reading: Reading) -> "Uses":
        rows = (
            []
            if source is None
            else read_all(Table(source, _GROUPS, reading), lambda cells: cells.rows, 10_000)
            .drop_nulls()
            .select("use_group", "uses")
            .rows()
        )
        uses = cls({name.lower(): False for name, _ in rows})
        for _ in range(min(len(rows), 20)):  # a group may name groups
            uses.groups.update({name.lower(): uses._has_cars(members, name.lower()) for name, members in rows})
        return uses

    def _has_cars(self, text: str, group: str | None = None) -> bool:
        names = [name.strip() for name in re.split("[,;|]", text.lower())]
        return any(
            self.groups[name] if name in self.groups and name != group else re.search(_CARS, name) for name in names
        )

    def allow_cars(self, cells: Cells) -> pl.Series:
        return cells.mapped("allowed_uses", self._has_cars, pl.Boolean).set(cells.is_blank("allowed_uses"), True)
