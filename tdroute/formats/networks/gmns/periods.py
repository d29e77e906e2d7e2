"""link_tod.csv: speeds by time of day become the typical week, and openings and closures become rules."""

from dataclasses import dataclass

import polars as pl

from tdroute.formats.networks.gmns import times
from tdroute.formats.networks.gmns.uses import Uses
from tdroute.formats.networks.network_data import FORBIDDEN, RULES, CostData
from tdroute.formats.tables.cells import Cells, read_all, refuse
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.formats.tables.times import opening_hours
from tdroute.formats.traffic.costs import build_curves, known_links
from tdroute.model import limits

_NAMES = ("link_id", "time_day", "timeday_id", "free_speed", "allowed_uses", "lanes")
_COLUMNS = Columns(dict.fromkeys(_NAMES, ""), ("link_id", "time_day|timeday_id"))


@dataclass(frozen=True)
class Periods:
    table: Table
    rows: pl.DataFrame  # each with the link's `gmns_id`, and whether it `is_open` to cars then

    @classmethod
    def read(cls, source: Source, links: pl.DataFrame, sets: times.Sets, uses: Uses, reading: Reading) -> "Periods":
        """`links` has every link of the file, with `allows_cars` and `has_lanes`. A blank cell keeps the link's own."""

        def convert(cells: Cells) -> pl.DataFrame:
            own = known_links(cells, links)
            speed = cells.numbers("free_speed")
            for_cars = own["allows_cars"].zip_with(cells.is_blank("allowed_uses"), uses.allow_cars(cells))
            is_open = for_cars & (cells.numbers("lanes") > 0).fill_null(own["has_lanes"]) & speed.ne_missing(0)
            return times.spans(cells, sets).with_columns(gmns_id=own["link_id"], speed=speed, is_open=is_open)

        table = Table(source, _COLUMNS, reading)
        rows = read_all(table, convert, limits.COST_ROWS)
        if skipped := rows["hours"].null_count():
            reading.note(f"link_tod: skipped {skipped:,} rows for holidays alone")
        return cls(table, rows.drop_nulls("hours"))

    @property
    def opened(self) -> pl.Series:
        """The links that are open to cars in some period."""
        return self.rows.filter("is_open")["gmns_id"]

    def costs(self, links: pl.DataFrame, kmh_per_unit: float, slice_seconds: int) -> CostData:
        rows = self.rows.filter("is_open").drop_nulls("speed")
        rows = rows.join(links.with_row_index("link").select("link", "gmns_id", "length_m"), "gmns_id")
        rows = rows.with_columns(travel_time=3.6 * pl.col("length_m") / (pl.col("speed") * kmh_per_unit))
        refuse(
            self.table,
            rows.filter(pl.col("travel_time") > limits.LINK_SECONDS),
            "the link takes decades; check free_speed",
        )
        rows = rows.select(
            LINE, "link", "days", "start", "end", pl.col("travel_time").cast(pl.Float32), dated=False, curve=0
        )
        return build_curves(self.table, rows, links, slice_seconds)

    def rules(self, links: pl.DataFrame) -> pl.DataFrame:
        """Where periods overlap, the later row holds."""
        by_link = self.rows.reverse().group_by("gmns_id").agg("is_open", "hours")
        found = []
        ruled = links.join(by_link, "gmns_id", maintain_order="left").select("link_id", "for_cars", "is_open", "hours")
        for link, is_usually_open, states, periods in ruled.iter_rows():
            choices = [*zip(states, periods, strict=True), (is_usually_open, None)]
            found += [
                ([link], FORBIDDEN, None, when, None)
                for is_open, when in opening_hours.in_force(choices)
                if not is_open
            ]
        return pl.DataFrame(found, RULES, orient="row")
