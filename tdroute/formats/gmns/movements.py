"""movement.csv. At a node with movements, a turn that is not listed is forbidden."""

import polars as pl

from tdroute.formats.cells import Cells, read_all
from tdroute.formats.costs import known_links
from tdroute.formats.gmns.uses import allows_cars
from tdroute.formats.table import Columns, Reading, Source, Table
from tdroute.model import limits

_KEY = ["node_id", "ib_link_id", "ob_link_id"]
_COLUMNS = Columns(dict.fromkeys((*_KEY, "penalty", "allowed_uses"), ""), _KEY)


def read_turns(source: Source, links: pl.DataFrame, every_id: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    def convert(cells: Cells) -> pl.DataFrame:
        ends = {name: known_links(cells, every_id, name)["link_id"] for name in _KEY[1:]}
        penalty = cells.numbers("penalty").fill_null(0).set(~allows_cars(cells), None)
        return pl.DataFrame({"node_id": cells.ids("node_id"), **ends, "penalty": penalty})

    listed = read_all(Table(source, _COLUMNS, reading), convert, limits.TURN_ARCS)
    for_cars = links["gmns_id"].implode()
    listed = listed.filter(pl.col("ib_link_id").is_in(for_cars), pl.col("ob_link_id").is_in(for_cars))
    listed = listed.group_by(_KEY).agg(pl.col("penalty").min())  # a turn may have a row per lane
    entering = links.select(from_link="link_id", ib_link_id="gmns_id", node_id="to_node")
    leaving = links.select(to_link="link_id", ob_link_id="gmns_id", node_id="from_node")
    possible = entering.join(listed, "node_id", "semi").join(leaving, "node_id")
    if stray := len(listed.join(possible, _KEY, "anti")):
        reading.note(f"skipped {stray:,} movements whose links do not meet at their node")
    turns = possible.join(listed, _KEY, "left").filter(pl.col("penalty").ne_missing(0))
    if forbidden := turns["penalty"].null_count():
        reading.note(f"forbade {forbidden:,} turns that the movement table leaves out at nodes where it lists others")
    return turns.sort("from_link", "to_link")
