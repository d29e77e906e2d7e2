"""distributions.csv: a link's possible travel times, by clock time."""

import polars as pl

from tdroute.formats.networks.network_data import DISTRIBUTIONS, conform
from tdroute.formats.tables import durations
from tdroute.formats.tables.cells import Cells, read_all, refuse
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import spellings
from tdroute.formats.traffic.costs import TIME, whole_links
from tdroute.model import limits
from tdroute.model.clock.times import DAY
from tdroute.model.errors import InvalidInput

COLUMNS = Columns(
    {"link_id": durations.LINK_ID, "time": TIME, "probability": "prob p", "day": "weekday", **durations.SYNONYMS},
    ("link_id", "time", "probability", durations.ANY),
)
_ROUNDING = 0.011  # three times 0.33 is meant to be 1


def read_distributions(source: Source, links: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    table = Table(source, COLUMNS, reading)
    if "day" in table:
        raise InvalidInput(f"{table.name}: distributions repeat daily; remove the day column")

    def convert(cells: Cells) -> pl.DataFrame:
        found = whole_links(cells, links.select("link_id", "length_m", "part_of"))
        clock = cells.mapped("time", spellings.parse_clock, pl.Int64)
        cells.refuse(clock.is_null(), "cannot read time {time}; write a clock time such as 07:30")
        return found.select(
            "link_id",
            seconds=clock % DAY,
            travel_times=durations.travel_times(cells, found["length_m"]),
            probabilities=cells.numbers("probability", high=1, required=True),
        )

    total = pl.col("probabilities").sum().over("link_id", "seconds")
    rows = read_all(table, convert, limits.COST_ROWS).with_columns(total=total.round(6))
    refuse(
        table,
        rows.filter((pl.col("total") - 1).abs() > _ROUNDING),
        "the probabilities of link {link_id} at this time add up to {total}, not 1",
    )
    rows = rows.with_columns(pl.col("probabilities") / total).filter(pl.col("probabilities") > 0)
    grouped = rows.sort("link_id", "seconds", "travel_times").group_by("link_id", maintain_order=True).all()
    return conform(grouped, DISTRIBUTIONS)
