"""movement.csv and movement_tod.csv. At a node with movements, a turn that is not listed is forbidden."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import polars as pl

from tdroute.formats.networks.gmns import times
from tdroute.formats.networks.gmns.uses import Uses
from tdroute.formats.networks.network_data import FORBIDDEN, RULES, SLOWED
from tdroute.formats.tables.cells import Cells, read_all
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import opening_hours
from tdroute.formats.traffic.costs import known_links
from tdroute.model import limits

_KEY = ["node_id", "ib_link_id", "ob_link_id"]
_COLUMNS = Columns(dict.fromkeys((*_KEY, "mvmt_id", "penalty", "allowed_uses"), ""), _KEY)
_TIMED_NAMES = ("mvmt_id", "time_day", "timeday_id", "penalty", "allowed_uses")
_TIMED = Columns(dict.fromkeys(_TIMED_NAMES, ""), ("mvmt_id", "time_day|timeday_id"))
Choices = list[tuple[float, str | None]]  # penalties, infinite where cars may not turn, for `opening_hours.in_force`


def read_turns(
    files: Mapping[str, Source],
    links: pl.DataFrame,
    every_id: pl.DataFrame,
    sets: times.Sets,
    uses: Uses,
    reading: Reading,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The turns, each with its least penalty, and the rules for the hours in which it is slower or forbidden."""

    def convert(cells: Cells) -> pl.DataFrame:
        ends = {name: known_links(cells, every_id, name)["link_id"] for name in _KEY[1:]}
        usual = {"seconds": cells.numbers("penalty").fill_null(0), "for_cars": uses.allow_cars(cells)}
        return pl.DataFrame({"node_id": cells.ids("node_id"), **ends, "mvmt_id": cells.text("mvmt_id"), **usual})

    listed = read_all(Table(files["movement"], _COLUMNS, reading), convert, limits.TURN_ARCS)
    listed = listed.with_columns(penalty=pl.when("for_cars").then("seconds"))
    timed = _read_periods(files["movement_tod"], listed, sets, uses, reading) if "movement_tod" in files else {}
    by_movement = (timed.get(key, [(math.inf, None)]) for key in listed["mvmt_id"])
    least = pl.Series([min(seconds for seconds, _ in periods) for periods in by_movement], dtype=pl.Float64)
    by_lane = listed.with_columns(pl.min_horizontal("penalty", least.replace(math.inf, None)))
    for_cars = links["gmns_id"].implode()
    listed = by_lane.filter(pl.col("ib_link_id").is_in(for_cars), pl.col("ob_link_id").is_in(for_cars))
    listed = listed.group_by(_KEY).agg(pl.col("penalty").min())  # a turn may have a row per lane
    entering = links.select(from_link="link_id", ib_link_id="gmns_id", node_id="to_node")
    leaving = links.select(to_link="link_id", ob_link_id="gmns_id", node_id="from_node")
    possible = entering.join(listed, "node_id", "semi").join(leaving, "node_id")
    if stray := len(listed.join(possible, _KEY, "anti")):
        reading.note(f"skipped {stray:,} movements whose links do not meet at their node")
    turns = possible.join(listed, _KEY, "left").filter(pl.col("penalty").ne_missing(0))
    if forbidden := turns["penalty"].null_count():
        reading.note(f"forbade {forbidden:,} turns that the movement table leaves out at nodes where it lists others")
    ruled = by_lane.join(by_lane.filter(pl.col("mvmt_id").is_in(list(timed))), _KEY, "semi").join(possible, _KEY)
    return turns.sort("from_link", "to_link"), pl.DataFrame(list(_rules(ruled, timed)), RULES, orient="row")


def _read_periods(
    source: Source, movements: pl.DataFrame, sets: times.Sets, uses: Uses, reading: Reading
) -> dict[str, Choices]:
    """By movement. A blank cell keeps the movement's own value, and of two rows the later one holds."""
    usual = movements.unique("mvmt_id", keep="first").select("mvmt_id", "seconds", "for_cars", "penalty")

    def convert(cells: Cells) -> pl.DataFrame:
        own = cells.ids("mvmt_id").to_frame().join(usual, "mvmt_id", "left", maintain_order="left")
        cells.refuse(own["seconds"].is_null(), "movement.csv has no mvmt_id {mvmt_id}; correct or remove the row")
        for_cars = own["for_cars"].zip_with(cells.is_blank("allowed_uses"), uses.allow_cars(cells))
        seconds = cells.numbers("penalty").fill_null(own["seconds"]).set(~for_cars, math.inf)
        return own.select(
            "mvmt_id", pl.col("penalty").fill_null(math.inf), seconds.alias("then"), times.spans(cells, sets)["hours"]
        )

    found: dict[str, Choices] = {}
    rows = read_all(Table(source, _TIMED, reading), convert, limits.TURN_ARCS).drop_nulls("hours")
    for movement, always, seconds, when in rows.select("mvmt_id", "penalty", "then", "hours").iter_rows():
        found.setdefault(movement, [(always, None)]).insert(0, (seconds, when))
    return found


def _rules(lanes: pl.DataFrame, timed: dict[str, Choices]) -> Iterator[tuple[list[str], str, float | None, str, None]]:
    """A turn with a movement per lane takes the least that any of them does at the time."""
    turns = lanes.group_by("from_link", "to_link").agg("mvmt_id", pl.col("penalty").fill_null(math.inf))
    for before, after, movements, penalties in turns.sort("from_link", "to_link").iter_rows():
        periods = (
            opening_hours.in_force(timed.get(key, [(usual, None)]))
            for key, usual in zip(movements, penalties, strict=True)
        )
        for states in product(*periods):
            seconds = min(seconds for seconds, _ in states)
            when = " AND ".join(when for _, when in states if when)
            if when and seconds == math.inf > min(penalties):
                yield [before, after], FORBIDDEN, None, when, None
            elif when and seconds > min(penalties):
                yield [before, after], SLOWED, seconds - min(penalties), when, None
