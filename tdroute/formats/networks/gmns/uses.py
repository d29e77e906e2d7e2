"""The column allowed_uses, and the groups of uses that it may name."""

import re
from dataclasses import dataclass

import polars as pl

from tdroute.formats.networks.network_data import FORBIDDEN, RULES
from tdroute.formats.tables.cells import Cells, read_all
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table

_CARS = r"(?i)\b(all|any|auto|autos|automobile|cars?|sov|vehicles?|motor_?vehicles?|drive)\b"
_ALL = r"all|any|vehicles?|motor_?vehicles?"
_OTHERS = {"hgv": r"trucks?|hgv|lorry|lorries", "bus": r"bus|buses|transit"}
_GROUPS = Columns({"use_group": "", "uses": ""}, ("use_group", "uses"))


@dataclass(frozen=True)
class Uses:
    groups: dict[str, str]  # the members of each

    @classmethod
    def read(cls, source: Source | None, reading: Reading) -> "Uses":
        if source is None:
            return cls({})
        rows = read_all(Table(source, _GROUPS, reading), lambda cells: cells.rows, 10_000).drop_nulls()
        return cls({name.lower(): members for name, members in rows.select("use_group", "uses").rows()})

    def _members(self, text: str) -> str:
        """With each group, and the groups in it, written out."""
        pending = [text]
        opened = set[str]()
        members = []
        while pending:
            for name in (name.strip() for name in re.split("[,;|]", pending.pop().lower())):
                if name in self.groups and name not in opened:
                    opened.add(name)
                    pending.append(self.groups[name])
                elif name not in self.groups or name in re.split(r"\s*[,;|]\s*", self.groups[name].lower()):
                    members.append(name)
        return ",".join(members)

    def _has_cars(self, text: str) -> bool:
        return bool(re.search(_CARS, self._members(text)))

    def bans(self, links: pl.DataFrame) -> pl.DataFrame:
        """A network that never names lorries or buses does not ban them by leaving them out."""
        members = {text: self._members(text) for text in links["allowed_uses"].drop_nulls().unique()}
        rules = []
        for kind, names in _OTHERS.items():
            if any(re.search(rf"\b({names})\b", each) for each in members.values()):
                without = [text for text, each in members.items() if not re.search(rf"\b({names}|{_ALL})\b", each)]
                banned = links.filter(pl.col("allowed_uses").is_in(without))["link_id"]
                rules += [([link], FORBIDDEN, None, None, kind) for link in banned]
        return pl.DataFrame(rules, RULES, orient="row")

    def allow_cars(self, cells: Cells) -> pl.Series:
        return cells.mapped("allowed_uses", self._has_cars, pl.Boolean).set(cells.is_blank("allowed_uses"), True)
